/* A GenTL 1.5 producer that is as unforgiving as a Camera Link board. board.py builds it and lists its settings.
 *
 * Each device has a "cable": a loopback socket on which a simulated camera's lines come in and CC1 pulses go out. The
 * board never looks at the size or the taps that the camera sends. It believes its own features, as a real one must.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <winsock2.h>
#include <windows.h>
/* windows.h has types of these names. */
#define INT32 INFO_INT32
#define UINT32 INFO_UINT32
#define UINT64 INFO_UINT64
#define SIZE INFO_SIZE
#undef INTERFACE
#define API __declspec(dllexport) int32_t __stdcall
#define THREAD(name) static DWORD WINAPI name(void *argument)
#define MSG_NOSIGNAL 0
typedef HANDLE Thread;
static SRWLOCK mutex = SRWLOCK_INIT;
static CONDITION_VARIABLE changed = CONDITION_VARIABLE_INIT;
static void lock(void) { AcquireSRWLockExclusive(&mutex); }
static void unlock(void) { ReleaseSRWLockExclusive(&mutex); }
static void wake(void) { WakeAllConditionVariable(&changed); }
static void wait_ms(uint64_t ms) { SleepConditionVariableSRW(&changed, &mutex, (DWORD)ms, 0); }
static uint64_t now_ms(void) { return GetTickCount64(); }
static void start_thread(Thread *t, LPTHREAD_START_ROUTINE f, void *a) { *t = CreateThread(NULL, 0, f, a, 0, NULL); }
static void join_thread(Thread t) { WaitForSingleObject(t, INFINITE), CloseHandle(t); }
#else
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>
#define API __attribute__((visibility("default"))) int32_t
#define THREAD(name) static void *name(void *argument)
#define closesocket close
typedef int SOCKET;
typedef pthread_t Thread;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static void lock(void) { pthread_mutex_lock(&mutex); }
static void unlock(void) { pthread_mutex_unlock(&mutex); }
static void wake(void) { pthread_cond_broadcast(&changed); }
static uint64_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}
static void wait_ms(uint64_t ms) {
    uint64_t due = now_ms() + ms;
    pthread_cond_timedwait(&changed, &mutex, &(struct timespec){(time_t)(due / 1000), (long)(due % 1000) * 1000000});
}
static void start_thread(Thread *t, void *(*f)(void *), void *a) { pthread_create(t, NULL, f, a); }
static void join_thread(Thread t) { pthread_join(t, NULL); }
#endif

enum {
    OK = 0, NOT_IMPLEMENTED = -1003, IN_USE = -1004, DENIED = -1005, BAD_HANDLE = -1006, BAD_ID = -1007,
    BAD_PARAMETER = -1009, IO = -1010, TIMEOUT = -1011, ABORT = -1012, BAD_BUFFER = -1013, NOT_AVAILABLE = -1014,
    BAD_ADDRESS = -1015, TOO_SMALL = -1016, BAD_INDEX = -1017, BAD_VALUE = -1019, EXHAUSTED = -1020, BUSY = -1022,
};
enum { STRING = 1, INT32 = 5, UINT32 = 6, UINT64 = 8, POINTER = 10, BOOL8 = 11, SIZE = 12 };
enum { MONO8 = 0x01080001, MONO10P = 0x010A0046, MONO12P = 0x010C0047, MONO10PACKED = 0x010C0004,
       MONO12PACKED = 0x010C0006, MONO10 = 0x01100003, MONO12 = 0x01100005, MONO16 = 0x01100007 };
enum { MOST_DEVICES = 4, MOST_BUFFERS = 512, XML_AT = 0x10000, TICKS_A_SECOND = 125000000 };

typedef enum { SYSTEM, INTERFACE, DEVICE, STREAM, REMOTE, MODULES } Kind;
typedef struct { const char *name; int64_t value; } Entry;
typedef enum { /* A feature's register is at eight times its number. */
    APPLET, WIDTH, HEIGHT, FORMAT, IDLE_WIDTH, IDLE_HEIGHT, IDLE_FORMAT, PAYLOAD, BUFFER_HEIGHT, UNPACKING, TAPS,
    POLARITY, PULSE_WIDTH, PULSE, LOCKED, FEATURES
} Number;
typedef struct {
    const char *name; /* NULL where this board lacks it */
    Kind module;
    int64_t initial, min, max;
    const Entry *entries;
    int read_only;
} Feature;

typedef struct Device Device;
typedef struct { Kind kind; Device *device; int open; } Module; /* Its address is its handle, and its port's. */
typedef struct {
    uint8_t *base;
    size_t size, lines;
    void *user;
    uint64_t id, stamp_ns;
    int queued, incomplete;
} Buffer;
typedef struct { Buffer *items[MOST_BUFFERS]; int first, count; } Queue;
struct Device {
    char id[16];
    int port;
    SOCKET cable;
    Thread thread;
    Module local, stream, remote;
    int64_t values[FEATURES];
    Buffer buffers[MOST_BUFFERS], *filling;
    Queue input, output;
    uint64_t next_id;
    size_t lines_missed;
    int grabbing, stalled, killed, has_event;
};

/* What comes down the cable, followed by one byte a pixel, or two above 8 bits. */
enum { LINES, END_OF_SCAN, STALL, RESUME, DAMAGED_LINES };
typedef struct { uint32_t kind, width, lines, bits, taps, line_ns; uint64_t stamp_ns; } Packet;

static const Entry ALL_FORMATS[] = {
    {"Mono8", MONO8}, {"Mono10", MONO10}, {"Mono12", MONO12}, {"Mono16", MONO16}, {"Mono10p", MONO10P},
    {"Mono12p", MONO12P}, {"Mono10Packed", MONO10PACKED}, {"Mono12Packed", MONO12PACKED}, {0}};
static const Entry TAP_WORDS[] = {{"X1", 1}, {"X2", 2}, {"X3", 3}, {"X4", 4}, {"X8", 8}, {0}};
static const Entry POLARITIES[] = {{"ActiveLow", 0}, {"ActiveHigh", 1}, {0}};
static const Entry ENDS[] = {{"Lsb", 0}, {"Msb", 1}, {0}};
static const Entry APPLETS[] = {{"None", 0}, {"Base", 1}, {"Full", 2}, {0}};
static const char *const MODULE_NAMES[] = {"TLSystem", "TLInterface", "TLDevice", "TLDataStream", "Device"};

static char settings[512], last_error[200], xml[MODULES][12000];
static Entry formats[9];
static Feature features[FEATURES];
static Module the_system = {SYSTEM, NULL, 0}, the_interface = {INTERFACE, NULL, 0};
static Device devices[MOST_DEVICES];
static int device_count, devices_listed, line_scan, needs_applet, stamps_ns, stamps_ticks, last_code;
static int64_t chosen_applet, loaded_applet;
static size_t alignment, padding;

static int32_t fail(int32_t code, const char *why) {
    snprintf(last_error, sizeof last_error, "%s", why);
    return last_code = code;
}

/* Settings and features */

static const char *setting(const char *name) {
    char key[40];
    snprintf(key, sizeof key, " %s=", name);
    const char *at = strstr(settings, key);
    return at ? at + strlen(key) : NULL;
}

static int64_t number(const char *name, int64_t otherwise) { return setting(name) ? atoi(setting(name)) : otherwise; }

/* Whether the word is in the setting's list, which commas divide. */
static int lists(const char *name, const char *word) {
    for (const char *at = setting(name); at; at = at[strcspn(at, ", ")] == ',' ? strchr(at, ',') + 1 : NULL)
        if (strcspn(at, ", ") == strlen(word) && !strncmp(at, word, strlen(word))) return 1;
    return 0;
}

static void declare_features(void) {
    int count = 0;
    for (const Entry *format = ALL_FORMATS; format->name; format++)
        if (!setting("formats") || lists("formats", format->name)) formats[count++] = *format;
    Kind home = lists("size", "device") ? DEVICE : lists("size", "stream") ? STREAM : REMOTE;
    static const char *const names[MODULES][3] = {
        [DEVICE] = {"IncomingWidth", "IncomingHeight", "IncomingPixelFormat"},
        [STREAM] = {"RemoteWidth", "RemoteHeight", "RemotePixelFormat"},
        [REMOTE] = {"Width", "Height", "PixelFormat"}};
    for (int idle = 0; idle <= (home != REMOTE); idle++) {
        /* Where the size is kept elsewhere, the remote features are there all the same, and do nothing. */
        Kind module = idle ? REMOTE : home;
        Feature *size = features + (idle ? IDLE_WIDTH : WIDTH);
        int fixed = idle && home == STREAM;
        size[0] = (Feature){names[module][0], module, 640, 2, 16384, NULL, fixed};
        size[1] = (Feature){names[module][1], module, 480, 1, 8192, NULL, fixed};
        size[2] = (Feature){names[module][2], module, formats[0].value, 0, 0, formats, fixed};
        if (line_scan) size[1] = (Feature){names[module][1], module, number("fixed_height", 1), 0, 1, NULL, 1};
    }
    if (line_scan) features[BUFFER_HEIGHT] = (Feature){"BufferHeight", STREAM, number("lines", 1), 1, 8192, NULL, 0};
    if (needs_applet) features[APPLET] = (Feature){"Applet", INTERFACE, 0, 0, 0, APPLETS, 0};
    features[UNPACKING] = (Feature){number("tells_end", 0) ? "UnpackingMode" : NULL, STREAM, lists("end", "msb"), 0, 0, ENDS, 0};
    features[PAYLOAD] = (Feature){"PayloadSize", REMOTE, 0, 0, INT32_MAX, NULL, 1};
    features[TAPS] = (Feature){"Taps", DEVICE, 1, 0, 0, TAP_WORDS, 0};
    features[POLARITY] = (Feature){"CC1Polarity", DEVICE, 0, 0, 0, POLARITIES, 0};
    features[PULSE_WIDTH] = (Feature){"CC1Width", DEVICE, 10, 1, 16000000, NULL, 0};
    features[PULSE] = (Feature){"CC1Pulse", DEVICE, 0, 1, 1, NULL, 0};
    features[LOCKED] = (Feature){"TLParamsLocked", REMOTE, 0, 0, 1, NULL, 0};
}

#define ADD(...) (at += sprintf(at, __VA_ARGS__))

static void describe(Kind module) {
    char *at = xml[module];
    ADD("<?xml version='1.0' encoding='utf-8'?><RegisterDescription ModelName='%s' VendorName='Strict' "
        "StandardNameSpace='None' SchemaMajorVersion='1' SchemaMinorVersion='1' SchemaSubMinorVersion='0' "
        "MajorVersion='1' MinorVersion='0' SubMinorVersion='0' ProductGuid='00000000-0000-0000-0000-00000000000%d' "
        "VersionGuid='00000000-0000-0000-0000-000000000001' xmlns='http://www.genicam.org/GenApi/Version_1_1'>"
        "<Category Name='Root'>", MODULE_NAMES[module], module);
    for (Feature *f = features; f < features + FEATURES; f++)
        if (f->name && f->module == module) ADD("<pFeature>%s</pFeature>", f->name);
    ADD("</Category>");
    for (int n = 0; n < FEATURES; n++) {
        Feature *f = features + n;
        if (!f->name || f->module != module) continue;
        if (f->entries) {
            ADD("<Enumeration Name='%s'>", f->name);
            for (const Entry *e = f->entries; e->name; e++)
                ADD("<EnumEntry Name='%s'><Value>%d</Value></EnumEntry>", e->name, (int)e->value);
            ADD("<pValue>R%d</pValue></Enumeration>", n);
        } else if (n == PULSE) {
            ADD("<Command Name='%s'><pValue>R%d</pValue><CommandValue>1</CommandValue></Command>", f->name, n);
        } else {
            ADD("<Integer Name='%s'><pValue>R%d</pValue><Min>%d</Min><Max>%d</Max></Integer>", f->name, n,
                (int)f->min, (int)f->max);
        }
        ADD("<IntReg Name='R%d'><Address>%d</Address><Length>8</Length><AccessMode>%s</AccessMode><pPort>Port</pPort>"
            "<Cachable>NoCache</Cachable><Sign>Signed</Sign><Endianess>LittleEndian</Endianess></IntReg>",
            n, 8 * n, f->read_only ? "RO" : "RW");
    }
    ADD("<Port Name='Port'/></RegisterDescription>");
}

/* From the cable to the buffers */

static size_t stored_bits(const Device *d) { return (size_t)(d->values[FORMAT] >> 16 & 0xFF); }
static size_t buffer_lines(const Device *d) { return (size_t)d->values[line_scan ? BUFFER_HEIGHT : HEIGHT]; }

/* Without padding, a packed line begins at the bit after the one before, as PFNC has it. */
static size_t line_bits(const Device *d) {
    size_t bits = (size_t)d->values[WIDTH] * stored_bits(d);
    return padding ? ((bits + 7) / 8 + padding) * 8 : bits;
}

static size_t bytes_of(const Device *d, size_t lines) { return (lines * line_bits(d) + 7) / 8; }

static void push(Queue *queue, Buffer *buffer) { queue->items[(queue->first + queue->count++) % MOST_BUFFERS] = buffer; }

static Buffer *pop(Queue *queue) {
    if (!queue->count) return NULL;
    Buffer *buffer = queue->items[queue->first];
    queue->first = (queue->first + 1) % MOST_BUFFERS, queue->count--;
    return buffer;
}

/* The board takes as many pixels from each clock as it believes there are taps. A tap that nobody drives reads 0. */
static unsigned pixel(const Device *d, const Packet *p, const uint8_t *line, size_t x) {
    size_t taps = (size_t)d->values[TAPS], from = x / taps * p->taps + x % taps;
    if (!line || x % taps >= p->taps || from >= p->width) return 0;
    return p->bits == 8 ? line[from] : (unsigned)(line[2 * from] | line[2 * from + 1] << 8);
}

static void store_line(const Device *d, const Packet *p, const uint8_t *line, Buffer *buffer) {
    size_t start = buffer->lines++ * line_bits(d), bits = stored_bits(d), width = (size_t)d->values[WIDTH];
    int64_t format = d->values[FORMAT];
    uint8_t *out = buffer->base + start / 8;
    if (line && d->values[TAPS] == p->taps && width == p->width && bits == 8 && p->bits == 8) {
        memcpy(out, line, width);
        return;
    }
    for (size_t x = 0; x < width; x++) {
        unsigned value = pixel(d, p, line, x);
        if (format == MONO10PACKED || format == MONO12PACKED) { /* GigE Vision: high bits, both low parts, high bits */
            unsigned low = format == MONO10PACKED ? 2 : 4, part = value & ((1u << low) - 1);
            uint8_t *three = out + x / 2 * 3;
            three[x % 2 * 2] = (uint8_t)(value >> low);
            three[1] = (uint8_t)(x % 2 ? three[1] | part << 4 : part);
            continue;
        }
        if (bits == 16 && d->values[UNPACKING]) value <<= 16 - p->bits;
        size_t bit = start + x * bits;
        uint8_t *at = buffer->base + bit / 8;
        unsigned word = (value & ((1u << bits) - 1)) << bit % 8 | (*at & ((1u << bit % 8) - 1));
        for (size_t i = 0; i < (bit % 8 + bits + 7) / 8; i++) at[i] = (uint8_t)(word >> 8 * i);
    }
}

static void deliver(Device *d, uint64_t stamp_ns) {
    d->filling->id = d->next_id++, d->filling->stamp_ns = stamp_ns;
    push(&d->output, d->filling);
    d->filling = NULL;
    wake();
}

static void take_lines(Device *d, const Packet *p, const uint8_t *pixels) {
    size_t lines = line_scan ? p->lines : buffer_lines(d), pitch = p->width * (p->bits == 8 ? 1 : 2);
    for (size_t y = 0; y < lines; y++) {
        if (!d->filling && !d->lines_missed && (d->filling = pop(&d->input))) d->filling->lines = 0, d->filling->incomplete = 0;
        if (!d->filling) { /* With no buffer queued, a whole buffer's lines go by, and its id with them. */
            d->lines_missed = (d->lines_missed + 1) % buffer_lines(d);
            d->next_id += !d->lines_missed;
            continue;
        }
        d->filling->incomplete |= p->kind == DAMAGED_LINES;
        store_line(d, p, y < p->lines ? pixels + y * pitch : NULL, d->filling);
        if (d->filling->lines == buffer_lines(d)) deliver(d, p->stamp_ns - (lines - 1 - y) * p->line_ns);
    }
}

static int receive(SOCKET cable, void *into, size_t size) {
    for (int count; size; size -= (size_t)count, into = (char *)into + count)
        if ((count = (int)recv(cable, into, (int)size, 0)) <= 0) return 0;
    return 1;
}

THREAD(listen_to_cable) {
    Device *d = argument;
    uint8_t *pixels = NULL;
    for (Packet p; receive(d->cable, &p, sizeof p);) {
        size_t size = (size_t)p.width * p.lines * (p.bits == 8 ? 1 : 2);
        if (!receive(d->cable, pixels = realloc(pixels, size + 1), size)) break;
        lock();
        if (p.kind == STALL || p.kind == RESUME) d->stalled = p.kind == STALL, wake();
        else if (p.kind == END_OF_SCAN && d->filling) deliver(d, p.stamp_ns);
        else if (p.kind != END_OF_SCAN && d->grabbing) take_lines(d, &p, pixels);
        unlock();
    }
    free(pixels);
    return 0;
}

/* Answers to the ...GetInfo calls, which all end in the same three arguments */

#define INFO int32_t *type, void *out, size_t *size
#define TEXT_IS(text) answer(type, out, size, STRING, text, strlen(text) + 1)
#define IS(code, c_type, value) answer(type, out, size, code, &(c_type){(c_type)(value)}, sizeof(c_type))

static int32_t answer(INFO, int32_t its_type, const void *value, size_t length) {
    if (type) *type = its_type;
    if (out && *size < length) return fail(TOO_SMALL, "The buffer for the answer is too small");
    if (out) memcpy(out, value, length);
    *size = length;
    return OK;
}

static int32_t unknown(void) { return fail(NOT_AVAILABLE, "This board does not tell that"); }

static Device *device_named(const char *id) {
    for (int n = 0; n < devices_listed; n++)
        if (!strcmp(devices[n].id, id)) return devices + n;
    return NULL;
}

static Device *device_of(void *module) { return ((Module *)module)->device; }

static int any_device_open(void) {
    for (int n = 0; n < device_count; n++)
        if (devices[n].local.open) return 1;
    return 0;
}

/* The library, the system and the interface */

API GCInitLib(void) {
#ifdef _WIN32
    WSAStartup(MAKEWORD(2, 2), &(WSADATA){0});
#endif
    snprintf(settings, sizeof settings, " %s ", getenv("STRICT_BOARD") ? getenv("STRICT_BOARD") : "");
    line_scan = setting("fixed_height") != NULL, needs_applet = (int)number("needs_applet", 0);
    alignment = (size_t)number("alignment", 1), padding = (size_t)number("padding", 0);
    stamps_ticks = lists("stamps", "ticks"), stamps_ns = !stamps_ticks && !lists("stamps", "none");
    declare_features();
    for (Kind module = SYSTEM; module < MODULES; module++) describe(module);
    char *port = (char *)setting("cables");
    for (device_count = 0; port && *port != ' ' && device_count < MOST_DEVICES; port += *port == ',') {
        Device *d = devices + device_count;
        snprintf(d->id, sizeof d->id, "Port%c", 'A' + device_count++);
        d->port = (int)strtol(port, &port, 10);
        d->local = (Module){DEVICE, d, 0}, d->stream = (Module){STREAM, d, 0}, d->remote = (Module){REMOTE, d, 0};
    }
    return OK;
}

API GCCloseLib(void) { return OK; }

API GCGetLastError(int32_t *code, char *out, size_t *size) {
    *code = last_code;
    return answer(NULL, out, size, STRING, last_error, strlen(last_error) + 1);
}

API GCGetInfo(int32_t what, INFO) {
    static const char *const texts[] = {"Strict", "camlinkd tests", "Strict board", "1", "CL", "strict.cti", "strict.cti", "Strict"};
    if (what < 8) return TEXT_IS(texts[what]);
    return what == 8 ? IS(INT32, int32_t, 0) : what == 9 ? IS(UINT32, uint32_t, 1) : what == 10 ? IS(UINT32, uint32_t, 5) : unknown();
}

API TLOpen(void **handle) { return *handle = &the_system, OK; }
API TLClose(void *handle) { return OK; }
API TLGetInfo(void *handle, int32_t what, INFO) { return GCGetInfo(what, type, out, size); }
API TLUpdateInterfaceList(void *handle, uint8_t *differs, uint64_t ms) { return differs ? *differs = 0 : 0; }
API TLGetNumInterfaces(void *handle, uint32_t *count) { return *count = 1, OK; }
API TLGetInterfaceID(void *handle, uint32_t index, char *out, size_t *size) { return answer(NULL, out, size, STRING, "Board0", 7); }
API IFGetInfo(void *handle, int32_t what, INFO) { return what < 2 ? TEXT_IS("Board0") : what == 2 ? TEXT_IS("CL") : unknown(); }
API TLGetInterfaceInfo(void *handle, const char *id, int32_t what, INFO) { return IFGetInfo(handle, what, type, out, size); }
API TLOpenInterface(void *handle, const char *id, void **opened) { return *opened = &the_interface, OK; }
API IFClose(void *handle) { return OK; }
API IFGetParentTL(void *handle, void **parent) { return *parent = &the_system, OK; }
API IFGetNumDevices(void *handle, uint32_t *count) { return *count = (uint32_t)devices_listed, OK; }

/* An applet takes effect here, and only while no device is open. Without one the board has no devices. */
API IFUpdateDeviceList(void *handle, uint8_t *differs, uint64_t ms) {
    if (!any_device_open()) loaded_applet = chosen_applet;
    devices_listed = needs_applet && !loaded_applet ? 0 : device_count;
    return differs ? *differs = 1, OK : OK;
}

API IFGetDeviceID(void *handle, uint32_t index, char *out, size_t *size) {
    int32_t *type = NULL;
    return index < (uint32_t)devices_listed ? TEXT_IS(devices[index].id) : fail(BAD_INDEX, "There is no such device");
}

/* Devices */

API DevGetInfo(void *handle, int32_t what, INFO) {
    Device *d = device_of(handle);
    const char *texts[] = {d->id, "Strict", "Camera Link port", "CL", d->id, NULL, "", d->id + 4, "1"};
    if (what == 5) return IS(INT32, int32_t, 1);
    if (what == 9 && stamps_ticks) return IS(UINT64, uint64_t, TICKS_A_SECOND);
    return what < 9 ? TEXT_IS(texts[what]) : unknown();
}

API IFGetDeviceInfo(void *handle, const char *id, int32_t what, INFO) {
    return device_named(id) ? DevGetInfo(&device_named(id)->local, what, type, out, size) : fail(BAD_ID, "There is no such device");
}

API IFOpenDevice(void *handle, const char *id, int32_t access, void **opened) {
    Device *d = device_named(id);
    if (!d) return fail(BAD_ID, "There is no such device");
    if (d->local.open) return fail(IN_USE, "The device is open already");
    if (access != number("access", access)) return fail(DENIED, "The device needs another access flag");
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)d->port)};
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    d->cable = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(d->cable, (struct sockaddr *)&address, sizeof address)) return closesocket(d->cable), fail(IO, "The port has no cable");
    setsockopt(d->cable, IPPROTO_TCP, TCP_NODELAY, (const char *)&(int){1}, sizeof(int));
    for (int n = 0; n < FEATURES; n++) d->values[n] = features[n].initial;
    d->local.open = 1, d->stalled = 0;
    start_thread(&d->thread, listen_to_cable, d);
    return *opened = &d->local, OK;
}

API DevClose(void *handle) {
    Device *d = device_of(handle);
    if (!d->local.open) return fail(BAD_HANDLE, "The device is not open");
    shutdown(d->cable, 2);
#ifdef _WIN32
    closesocket(d->cable); /* There only this ends a recv that is waiting. */
    join_thread(d->thread);
#else
    join_thread(d->thread);
    closesocket(d->cable);
#endif
    return d->local.open = 0, OK;
}

API DevGetPort(void *handle, void **port) { return *port = &device_of(handle)->remote, OK; }
API DevGetParentIF(void *handle, void **parent) { return *parent = &the_interface, OK; }
API DevGetNumDataStreams(void *handle, uint32_t *count) { return *count = 1, OK; }
API DevGetDataStreamID(void *handle, uint32_t index, char *out, size_t *size) { return answer(NULL, out, size, STRING, "Stream0", 8); }
API DevOpenDataStream(void *handle, const char *id, void **opened) { return *opened = &device_of(handle)->stream, OK; }

/* Ports */

API GCGetPortInfo(void *port, int32_t what, INFO) {
    const char *name = MODULE_NAMES[((Module *)port)->kind];
    const char *texts[] = {name, "Strict", name, "CL", name};
    if (what < 5) return TEXT_IS(texts[what]);
    if (what < 11) return IS(BOOL8, uint8_t, what == 5 || what == 7 || what == 8);
    return what == 11 ? TEXT_IS("1") : what == 12 ? TEXT_IS("Port") : unknown();
}

API GCGetPortURL(void *port, char *out, size_t *size) {
    Kind kind = ((Module *)port)->kind;
    char url[80];
    snprintf(url, sizeof url, "local:%s.xml;%X;%X", MODULE_NAMES[kind], XML_AT, (unsigned)strlen(xml[kind]));
    return answer(NULL, out, size, STRING, url, strlen(url) + 1);
}

API GCGetNumPortURLs(void *port, uint32_t *count) { return *count = 1, OK; }

API GCGetPortURLInfo(void *port, uint32_t index, int32_t what, INFO) {
    if (what) return what < 6 ? IS(INT32, int32_t, what < 4) : unknown();
    if (type) *type = STRING;
    return GCGetPortURL(port, out, size);
}

static int is_register(Module *module, uint64_t address, size_t size) {
    return size == 8 && address % 8 == 0 && address / 8 < FEATURES && features[address / 8].name &&
           features[address / 8].module == module->kind;
}

API GCReadPort(void *port, uint64_t address, void *out, size_t *size) {
    Module *module = port;
    if (address >= XML_AT && address - XML_AT + *size <= sizeof xml[0]) return memcpy(out, xml[module->kind] + (address - XML_AT), *size), OK;
    if (!is_register(module, address, *size)) return fail(BAD_ADDRESS, "There is no such register");
    Device *d = module->device;
    int64_t value = !d ? chosen_applet : address / 8 == PAYLOAD ? (int64_t)bytes_of(d, (size_t)d->values[HEIGHT]) : d->values[address / 8];
    return memcpy(out, &value, 8), OK;
}

API GCWritePort(void *port, uint64_t address, const void *in, size_t *size) {
    Device *d = device_of(port);
    int64_t value;
    if (!is_register(port, address, *size) || features[address / 8].read_only) return fail(DENIED, "That cannot be written");
    memcpy(&value, in, 8);
    Number n = (Number)(address / 8);
    if (n == APPLET) return any_device_open() ? fail(IN_USE, "Close all devices before changing the applet") : (chosen_applet = value, OK);
    if (n == PULSE) {
        uint32_t pulse[] = {(uint32_t)d->values[PULSE_WIDTH], (uint32_t)d->values[POLARITY]};
        return send(d->cable, (const char *)pulse, sizeof pulse, MSG_NOSIGNAL) == sizeof pulse ? OK : fail(IO, "The port has no cable");
    }
    if (n <= TAPS && d->grabbing) return fail(DENIED, "The format is locked during acquisition");
    if (n == TAPS && value > 3 && loaded_applet == 1) return fail(BAD_VALUE, "The Base applet has three taps at most");
    return d->values[n] = value, OK;
}

/* The stream */

#define LOCKED_CALL(call) lock(); int32_t result = call; unlock(); return result

static int owns(Device *d, Buffer *buffer) { return buffer >= d->buffers && buffer < d->buffers + MOST_BUFFERS && buffer->base; }

API DSGetInfo(void *handle, int32_t what, INFO) {
    Device *d = device_of(handle);
    switch (what) {
    case 0: return TEXT_IS("Stream0");
    case 7: return IS(SIZE, size_t, bytes_of(d, buffer_lines(d)));
    case 8: return IS(BOOL8, uint8_t, d->grabbing);
    case 9: return IS(BOOL8, uint8_t, line_scan || features[WIDTH].module != REMOTE);
    case 12: return IS(SIZE, size_t, 3);
    case 13: return IS(SIZE, size_t, alignment);
    default: return unknown();
    }
}

API DSAnnounceBuffer(void *handle, void *memory, size_t size, void *user, void **announced) {
    Device *d = device_of(handle);
    if ((uintptr_t)memory % alignment || size % alignment) return fail(BAD_BUFFER, "The buffer is not aligned");
    if (size < bytes_of(d, buffer_lines(d))) return fail(TOO_SMALL, "The buffer is smaller than the payload");
    for (Buffer *buffer = d->buffers; buffer < d->buffers + MOST_BUFFERS; buffer++)
        if (!buffer->base) return *buffer = (Buffer){.base = memory, .size = size, .user = user}, *announced = buffer, OK;
    return fail(EXHAUSTED, "The board takes no more buffers");
}

API DSRevokeBuffer(void *handle, void *revoked, void **memory, void **user) {
    Buffer *buffer = revoked;
    if (!owns(device_of(handle), buffer)) return fail(BAD_HANDLE, "There is no such buffer");
    if (buffer->queued) return fail(BUSY, "The buffer is still queued");
    if (memory) *memory = buffer->base;
    if (user) *user = buffer->user;
    return buffer->base = NULL, OK;
}

static int32_t queue(Device *d, Buffer *buffer) {
    if (!owns(d, buffer) || buffer->queued) return fail(BAD_HANDLE, "The buffer is unknown, or queued already");
    return buffer->queued = 1, push(&d->input, buffer), OK;
}

static int32_t flush(Device *d, int32_t how) {
    if (how != 1 && how != 4) return fail(NOT_IMPLEMENTED, "This board can only discard");
    for (Buffer *buffer; (buffer = pop(&d->output)) || (how == 4 && (buffer = pop(&d->input)));) buffer->queued = 0;
    return OK;
}

static int32_t start(Device *d) {
    if (d->grabbing) return fail(IN_USE, "The acquisition has been started already");
    if (d->input.count < 3) return fail(BAD_BUFFER, "Too few buffers are queued");
    return d->grabbing = 1, d->next_id = 1, d->lines_missed = 0, OK;
}

static int32_t stop(Device *d) {
    if (!d->grabbing) return fail(IN_USE, "The acquisition has not been started");
    if (d->filling) push(&d->input, d->filling);
    return d->filling = NULL, d->grabbing = 0, OK;
}

API DSQueueBuffer(void *handle, void *buffer) { LOCKED_CALL(queue(device_of(handle), buffer)); }
API DSFlushQueue(void *handle, int32_t how) { LOCKED_CALL(flush(device_of(handle), how)); }
API DSStartAcquisition(void *handle, int32_t flags, uint64_t count) { LOCKED_CALL(start(device_of(handle))); }
API DSStopAcquisition(void *handle, int32_t flags) { LOCKED_CALL(stop(device_of(handle))); }
API DSGetParentDev(void *handle, void **parent) { return *parent = &device_of(handle)->local, OK; }

API DSClose(void *handle) {
    Device *d = device_of(handle);
    lock();
    stop(d), flush(d, 4), memset(d->buffers, 0, sizeof d->buffers), d->has_event = 0;
    unlock();
    return OK;
}

API DSGetBufferInfo(void *handle, void *asked, int32_t what, INFO) {
    Device *d = device_of(handle);
    Buffer *buffer = asked;
    if (!owns(d, buffer)) return fail(BAD_HANDLE, "There is no such buffer");
    switch (what) {
    case 0: return IS(POINTER, void *, buffer->base);
    case 1: return IS(SIZE, size_t, buffer->size);
    case 3: return stamps_ticks ? IS(UINT64, uint64_t, buffer->stamp_ns / (1000000000 / TICKS_A_SECOND)) : unknown();
    case 7: return IS(BOOL8, uint8_t, buffer->incomplete);
    case 9: return IS(SIZE, size_t, bytes_of(d, buffer->lines));
    case 10: return IS(SIZE, size_t, d->values[WIDTH]);
    case 11: return IS(SIZE, size_t, buffer_lines(d));
    case 14: return IS(SIZE, size_t, padding);
    case 16: return IS(UINT64, uint64_t, buffer->id);
    case 20: return IS(UINT64, uint64_t, d->values[FORMAT]);
    case 21: return IS(UINT64, uint64_t, 4);
    case 22: return IS(SIZE, size_t, buffer->lines);
    case 28: return stamps_ns ? IS(UINT64, uint64_t, buffer->stamp_ns) : unknown();
    default: return unknown();
    }
}

/* The one event is a stream's new buffer. Its handle is the device's address. */

API GCRegisterEvent(void *module, int32_t kind, void **event) {
    if (((Module *)module)->kind != STREAM || kind != 1) return fail(NOT_IMPLEMENTED, "This board has no such event");
    if (device_of(module)->has_event) return fail(IN_USE, "The event is registered already");
    return device_of(module)->has_event = 1, *event = device_of(module), OK;
}

API GCUnregisterEvent(void *module, int32_t kind) { return device_of(module)->has_event = 0, OK; }

/* While the cable says STALL, the call hangs and the buffers go on filling, as when the consumer is held up. */
static int32_t next_buffer(Device *d, void **out, size_t *size, uint64_t ms) {
    uint64_t began = now_ms();
    for (uint64_t waited; !d->killed && (d->stalled || !d->output.count);) {
        if ((waited = now_ms() - began) >= ms && !d->stalled) return TIMEOUT;
        wait_ms(d->stalled || ms - waited > 1000 ? 1000 : ms - waited);
    }
    if (d->killed) return d->killed = 0, fail(ABORT, "The wait was ended");
    if (*size < 2 * sizeof *out) return fail(TOO_SMALL, "The event's data does not fit");
    Buffer *buffer = pop(&d->output);
    return buffer->queued = 0, out[0] = buffer, out[1] = buffer->user, *size = 2 * sizeof *out, OK;
}

API EventGetData(void *event, void *out, size_t *size, uint64_t ms) { LOCKED_CALL(next_buffer(event, out, size, ms)); }
API EventKill(void *event) { LOCKED_CALL((((Device *)event)->killed = 1, wake(), OK)); }
API EventFlush(void *event) { LOCKED_CALL(flush(event, 1)); }

#define MISSING(name) API name() { return fail(NOT_IMPLEMENTED, #name " is not implemented"); }
MISSING(EventGetInfo) MISSING(EventGetDataInfo) MISSING(DSAllocAndAnnounceBuffer) MISSING(DSGetBufferID)
MISSING(DSGetBufferChunkData) MISSING(DSGetNumBufferParts) MISSING(DSGetBufferPartInfo)
MISSING(GCReadPortStacked) MISSING(GCWritePortStacked) MISSING(DSAnnounceCompositeBuffer) MISSING(DSGetNumFlows)
MISSING(DSGetFlowInfo) MISSING(DSGetNumBufferSegments) MISSING(DSGetBufferSegmentInfo)
