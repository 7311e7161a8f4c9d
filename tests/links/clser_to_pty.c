/* A Camera Link serial library whose ports are ptys.
 *
 * -DSHORT_READS  a read that times out succeeds with what it has, and counts are unsigned long, as in old headers
 * -DVERSION_1_0  only init, read, write and close
 *
 * Tests call attach(), and set the variables below, through ctypes.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#ifdef SHORT_READS
typedef unsigned long count_t;
#else
typedef uint32_t count_t;
#endif

enum { IN_USE = -10003, TIMEOUT = -10004, BAD_INDEX = -10005, BAD_REFERENCE = -10006, BAD_BAUD = -10008 };
enum { PORTS = 4, INDEX_THAT_HANGS = 99 };

volatile int reads_hang, init_error, offered_bauds = 0xFF;
volatile int inits, hanging, calls_on_main_thread;

static struct port { char path[256]; int fd; } ports[PORTS];

void attach(int index, const char *path) { snprintf(ports[index].path, sizeof ports[index].path, "%s", path); }

static void note_thread(void) { calls_on_main_thread += gettid() == getpid(); }

static int set_speed(int fd, speed_t speed) {
    struct termios settings;
    note_thread();
    if (tcgetattr(fd, &settings)) return BAD_REFERENCE;
    cfmakeraw(&settings);
    cfsetspeed(&settings, speed);
    return tcsetattr(fd, TCSANOW, &settings) ? BAD_REFERENCE : 0;
}

static int waiting(struct port *port) {
    struct pollfd state = {port->fd, POLLIN, 0};
    int count;
    note_thread();
    poll(&state, 1, 0);
    return state.revents & POLLHUP || ioctl(port->fd, FIONREAD, &count) ? -1 : count;
}

int32_t clSerialInit(count_t index, struct port **reference) {
    inits++;
    while (index == INDEX_THAT_HANGS) pause();
    if (init_error) return init_error;
    int fd = index < PORTS ? open(ports[index].path, O_RDWR | O_NOCTTY | O_CLOEXEC) : -1;
    if (fd < 0) return BAD_INDEX;
    if (flock(fd, LOCK_EX | LOCK_NB)) {
        close(fd);
        return IN_USE;
    }
    ports[index].fd = fd;
    *reference = &ports[index];
    return set_speed(fd, B9600);
}

int32_t clSerialRead(struct port *port, char *data, count_t *count, count_t timeout_ms) {
    while ((hanging = reads_hang)) usleep(1000);
    int have;
    for (count_t tenths = 0; (have = waiting(port)) >= 0 && (count_t)have < *count; tenths++) {
        if (tenths >= 10 * timeout_ms) {
#ifdef SHORT_READS
            *count = have;
            break;
#else
            return TIMEOUT;
#endif
        }
        usleep(100);
    }
    return have < 0 || (*count && read(port->fd, data, *count) < 0) ? BAD_REFERENCE : 0;
}

int32_t clSerialWrite(struct port *port, char *data, count_t *count, count_t timeout_ms) {
    (void)timeout_ms;
    note_thread();
    ssize_t written = write(port->fd, data, *count);
    if (written < 0) return BAD_REFERENCE;
    *count = written;
    return 0;
}

void clSerialClose(struct port *port) {
    note_thread();
    close(port->fd);
}

#ifndef VERSION_1_0
int32_t clFlushPort(struct port *port) { return tcflush(port->fd, TCIFLUSH) ? BAD_REFERENCE : 0; }

int32_t clGetNumBytesAvail(struct port *port, count_t *count) {
    int have = waiting(port);
    if (have < 0) return BAD_REFERENCE;
    *count = have;
    return 0;
}

int32_t clGetSupportedBaudRates(struct port *port, count_t *bits) {
    (void)port;
    *bits = offered_bauds;
    return 0;
}

int32_t clSetBaudRate(struct port *port, count_t bit) {
    static const speed_t speeds[] = {B9600, B19200, B38400, B57600, B115200, B230400, B460800, B921600};
    for (int i = 0; i < 8; i++)
        if (bit == 1u << i && bit & offered_bauds) return set_speed(port->fd, speeds[i]);
    return BAD_BAUD;
}
#endif
