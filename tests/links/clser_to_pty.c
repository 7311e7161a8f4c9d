/* A Camera Link serial library whose ports are ptys, or COM ports on Windows.
 *
 * -DSHORT_READS  a read that times out succeeds with what it has, and counts are unsigned long, as in old headers
 * -DVERSION_1_0  only init, read, write and close
 *
 * Tests call attach(), and set the variables below, through ctypes. On Windows the library runs in another process
 * than the test, so the environment variable CLSER_PORT_n names port n instead.
 */
#define _GNU_SOURCE
#include <stdint.h>
#include <stdio.h>
#ifdef _WIN32
#include <windows.h>
#else
#include <fcntl.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>
#endif

#ifdef SHORT_READS
typedef unsigned long count_t;
#else
typedef uint32_t count_t;
#endif

enum { IN_USE = -10003, TIMEOUT = -10004, BAD_INDEX = -10005, BAD_REFERENCE = -10006, BAD_BAUD = -10008 };
enum { PORTS = 4, INDEX_THAT_HANGS = 99 };

volatile int reads_hang, init_error, offered_bauds = 0xFF;
volatile int inits, hanging, calls_on_main_thread;

#ifdef _WIN32
static struct port { HANDLE handle; } ports[PORTS];

static int open_port(struct port *port) {
    char variable[32], path[32] = "\\\\.\\";
    snprintf(variable, sizeof variable, "CLSER_PORT_%d", (int)(port - ports));
    if (!GetEnvironmentVariableA(variable, path + 4, sizeof path - 4)) return BAD_INDEX;
    HANDLE handle = CreateFileA(path, GENERIC_READ | GENERIC_WRITE, 0, NULL, OPEN_EXISTING, 0, NULL);
    if (handle == INVALID_HANDLE_VALUE) return GetLastError() == ERROR_FILE_NOT_FOUND ? BAD_INDEX : IN_USE;
    port->handle = handle;
    return 0;
}

static int set_rate(struct port *port, int rate) {
    static const DWORD bauds[] = {9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600};
    DCB settings = {.DCBlength = sizeof settings};
    if (!GetCommState(port->handle, &settings)) return BAD_REFERENCE;
    settings.BaudRate = bauds[rate];
    settings.ByteSize = 8;
    settings.Parity = NOPARITY;
    settings.fOutX = settings.fInX = settings.fOutxCtsFlow = FALSE;
    return SetCommState(port->handle, &settings) ? 0 : BAD_REFERENCE;
}

static int waiting(struct port *port) {
    COMSTAT state;
    return ClearCommError(port->handle, NULL, &state) ? (int)state.cbInQue : -1;
}

static int take(struct port *port, char *data, int count) {
    DWORD done;
    return ReadFile(port->handle, data, count, &done, NULL) ? (int)done : -1;
}

static int give(struct port *port, char *data, int count) {
    DWORD done;
    return WriteFile(port->handle, data, count, &done, NULL) ? (int)done : -1;
}

#define close_port(port) CloseHandle((port)->handle)
#define flush_fails(port) !PurgeComm((port)->handle, PURGE_RXCLEAR)
#define NAPS_A_MS 1
#define nap() Sleep(1)

#else
static struct port { char path[256]; int fd; } ports[PORTS];

void attach(int index, const char *path) { snprintf(ports[index].path, sizeof ports[index].path, "%s", path); }

static void note_thread(void) { calls_on_main_thread += gettid() == getpid(); }

static int open_port(struct port *port) {
    int fd = open(port->path, O_RDWR | O_NOCTTY | O_CLOEXEC);
    if (fd < 0) return BAD_INDEX;
    if (flock(fd, LOCK_EX | LOCK_NB)) {
        close(fd);
        return IN_USE;
    }
    port->fd = fd;
    return 0;
}

static int set_rate(struct port *port, int rate) {
    static const speed_t speeds[] = {B9600, B19200, B38400, B57600, B115200, B230400, B460800, B921600};
    struct termios settings;
    note_thread();
    if (tcgetattr(port->fd, &settings)) return BAD_REFERENCE;
    cfmakeraw(&settings);
    cfsetspeed(&settings, speeds[rate]);
    return tcsetattr(port->fd, TCSANOW, &settings) ? BAD_REFERENCE : 0;
}

static int waiting(struct port *port) {
    struct pollfd state = {port->fd, POLLIN, 0};
    int count;
    note_thread();
    poll(&state, 1, 0);
    return state.revents & POLLHUP || ioctl(port->fd, FIONREAD, &count) ? -1 : count;
}

#define take(port, data, count) read((port)->fd, data, count)
#define give(port, data, count) (note_thread(), write((port)->fd, data, count))
#define close_port(port) (note_thread(), close((port)->fd))
#define flush_fails(port) tcflush((port)->fd, TCIFLUSH)
#define NAPS_A_MS 10
#define nap() usleep(100)
#endif

int32_t clSerialInit(count_t index, struct port **reference) {
    inits++;
    while (index == INDEX_THAT_HANGS) nap();
    if (init_error) return init_error;
    int error = index < PORTS ? open_port(&ports[index]) : BAD_INDEX;
    if (error) return error;
    *reference = &ports[index];
    return set_rate(*reference, 0);
}

int32_t clSerialRead(struct port *port, char *data, count_t *count, count_t timeout_ms) {
    while ((hanging = reads_hang)) nap();
    int have;
    for (count_t naps = 0; (have = waiting(port)) >= 0 && (count_t)have < *count; naps++) {
        if (naps >= NAPS_A_MS * timeout_ms) {
#ifdef SHORT_READS
            *count = have;
            break;
#else
            return TIMEOUT;
#endif
        }
        nap();
    }
    return have < 0 || (*count && take(port, data, *count) < 0) ? BAD_REFERENCE : 0;
}

int32_t clSerialWrite(struct port *port, char *data, count_t *count, count_t timeout_ms) {
    (void)timeout_ms;
    int written = give(port, data, *count);
    if (written < 0) return BAD_REFERENCE;
    *count = written;
    return 0;
}

void clSerialClose(struct port *port) { close_port(port); }

#ifndef VERSION_1_0
int32_t clFlushPort(struct port *port) { return flush_fails(port) ? BAD_REFERENCE : 0; }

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
    for (int i = 0; i < 8; i++)
        if (bit == 1u << i && bit & offered_bauds) return set_rate(port, i);
    return BAD_BAUD;
}
#endif
