/* Gives the process that loads this DLL the 15.6 ms timer of Windows. Wine's own timers and clocks are precise.
 *
 * A wait that times out ends on a tick, and GetTickCount64 and GetSystemTimeAsFileTime step with the ticks. As on
 * Windows, a wait ends at once when its object is signalled, and high-resolution timers (Python's time.sleep) and the
 * performance counter stay precise. timeBeginPeriod has no effect here, which is the worst case.
 *
 * Wine's kernelbase.dll does all waiting through functions that it imports from ntdll.dll, so replacing those imports
 * reaches every DLL of the process, a GenTL producer included.
 */
#include <string.h>
#include <windows.h>

#define TICK 156250 /* in units of 100 ns */

typedef LARGE_INTEGER *Timeout;

static LONGLONG counter(void) {
    LARGE_INTEGER now; /* Wine's runs at 10 MHz. */
    QueryPerformanceCounter(&now);
    return now.QuadPart;
}

/* A relative timeout is negative. */
static Timeout stretched(Timeout asked, Timeout result) {
    if (!asked || asked->QuadPart >= 0) return asked;
    LONGLONG now = counter(), end = now - asked->QuadPart;
    result->QuadPart = now - (end + TICK - 1) / TICK * TICK;
    return result;
}

#define STRETCH(name, parameters, ...)           \
    static LONG(WINAPI *real_##name) parameters; \
    static LONG WINAPI my_##name parameters {    \
        LARGE_INTEGER longer;                    \
        timeout = stretched(timeout, &longer);   \
        return real_##name(__VA_ARGS__);         \
    }

STRETCH(NtDelayExecution, (BOOLEAN alert, Timeout timeout), alert, timeout)
STRETCH(NtWaitForMultipleObjects, (ULONG count, HANDLE *objects, BOOLEAN any, BOOLEAN alert, Timeout timeout), count,
        objects, any, alert, timeout)
STRETCH(NtRemoveIoCompletion, (HANDLE port, void *key, void *value, void *status, Timeout timeout), port, key, value,
        status, timeout)
STRETCH(RtlSleepConditionVariableCS, (void *condition, void *lock, Timeout timeout), condition, lock, timeout)
STRETCH(RtlSleepConditionVariableSRW, (void *condition, void *lock, Timeout timeout, ULONG flags), condition, lock,
        timeout, flags)

static LONG(WINAPI *real_NtQuerySystemTime)(LARGE_INTEGER *);
static LONG WINAPI my_NtQuerySystemTime(LARGE_INTEGER *time) {
    LONG status = real_NtQuerySystemTime(time);
    time->QuadPart -= time->QuadPart % TICK;
    return status;
}

static ULONGLONG(WINAPI *real_GetTickCount64)(void);
static ULONGLONG WINAPI my_GetTickCount64(void) { return counter() / TICK * TICK / 10000; }

static BOOL replace(const char *module, const char *name, void *mine, void **real) {
    char *base = (char *)GetModuleHandleA(module);
    if (!base) return FALSE;
    IMAGE_NT_HEADERS *headers = (void *)(base + ((IMAGE_DOS_HEADER *)base)->e_lfanew);
    DWORD imports = headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IMPORT].VirtualAddress;
    for (IMAGE_IMPORT_DESCRIPTOR *library = (void *)(base + imports); library->Name; library++) {
        IMAGE_THUNK_DATA *names = (void *)(base + library->OriginalFirstThunk);
        void **slot = (void *)(base + library->FirstThunk);
        for (; names->u1.AddressOfData; names++, slot++) {
            if (IMAGE_SNAP_BY_ORDINAL(names->u1.Ordinal)) continue;
            if (strcmp((char *)((IMAGE_IMPORT_BY_NAME *)(base + names->u1.AddressOfData))->Name, name)) continue;
            DWORD protection;
            VirtualProtect(slot, sizeof *slot, PAGE_READWRITE, &protection);
            *real = *slot;
            *slot = mine;
            return VirtualProtect(slot, sizeof *slot, protection, &protection);
        }
    }
    return FALSE;
}

#define REPLACE(module, name) replace(module, #name, my_##name, (void **)&real_##name)

/* The DLL fails to load unless every import was found. */
BOOL WINAPI DllMain(HINSTANCE self, DWORD reason, void *reserved) {
    return reason != DLL_PROCESS_ATTACH ||
           (REPLACE("kernelbase", NtDelayExecution) && REPLACE("kernelbase", NtWaitForMultipleObjects) &&
            REPLACE("kernelbase", NtRemoveIoCompletion) && REPLACE("kernelbase", RtlSleepConditionVariableCS) &&
            REPLACE("kernelbase", RtlSleepConditionVariableSRW) && REPLACE("kernelbase", NtQuerySystemTime) &&
            REPLACE("python311", GetTickCount64));
}
