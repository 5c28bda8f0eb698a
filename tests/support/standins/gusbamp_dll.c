/* Stand-in for g.tec's gUSBamp.dll, with the five kernel32 calls that reading from it needs.
 * One amplifier on USB port 3. -DNO_HW_VERSION leaves out GT_GetHWVersion.
 *
 * Knobs (and see standin.h):
 *   hardware        3, or 2 for serial UA-... and a trigger of 0 or 250000
 *   driver          what GT_GetDriverVersion reports
 *   short_transfer  while 1, transfers end four bytes short
 * Observed, NaN until configured:
 *   rate, channels, scans_per_transfer, mode, trigger_line, slave, shortcut
 *   reference, ground  bit mask of groups A-D
 *   bipolar            number of inputs with a partner
 *   filter, notch      the index that all acquired inputs share at GT_Start (-1 off), else NaN
 *   running, queued    whether acquiring; transfers waiting (both 0 at first)
 */
#define KEYS                                                                                              \
    {"hardware", 3}, {"driver", 3.14}, {"short_transfer", 0}, {"rate", NAN}, {"channels", NAN},           \
    {"scans_per_transfer", NAN}, {"mode", NAN}, {"trigger_line", NAN}, {"slave", NAN}, {"shortcut", NAN}, \
    {"reference", NAN}, {"ground", NAN}, {"bipolar", NAN}, {"filter", NAN}, {"notch", NAN},               \
    {"running", 0}, {"queued", 0}
#include "standin.h"

typedef int32_t BOOL;
typedef struct { BOOL group[4]; } Groups;
typedef struct { uint8_t partner[16]; } Partners;
typedef struct { float low, high, rate, type, order; } Filter;
typedef struct { float factor[16], offset[16]; } Scale;
typedef struct { uintptr_t status, bytes; uint32_t offset, offset_high; void *event; } Overlapped;
typedef struct { int open, manual, signalled; } Event;

enum { HEADER = 38, UNSET = -2, PENDING = 0x103, CANCELLED = 0x120, TIMED_OUT = 258 };
enum { NO_DEVICE = 9001, REFUSED = 9002 };

static const int rates[] = {32, 64, 128, 256, 512, 600, 1200, 2400, 4800, 9600, 19200, 38400};
static const Filter passes[] = {{0.1f, 30, 256, 1, 8}, {0.5f, 60, 256, 1, 8}, {2, 30, 256, 1, 8},
                                {0.1f, 30, 512, 1, 8}, {0.5f, 60, 512, 1, 8}, {0.1f, 100, 512, 1, 8}};
static const Filter notches[] = {{48, 52, 256, 1, 4}, {58, 62, 256, 1, 4}, {48, 52, 512, 1, 4}, {58, 62, 512, 1, 4}};

static struct {
    int open, rate, scans, channels, mode, trigger, slave, pass[16], notch[16];
    uint8_t input[16];
    Partners bipolar;
    int64_t next;
} amp;
static struct { uint8_t *buffer; Overlapped *overlapped; } queue[64];
static Event events[64];
static int queued, error_code;
static char error_text[256];

static BOOL report(int code, const char *function, const char *reason) {
    error_code = code;
    snprintf(error_text, sizeof error_text, "%s: %s", function, reason);
    return 0;
}

static BOOL works(const char *function) {
    int code;
    return failing(function, &code) ? report(code, function, "planted failure") : 1;
}

static BOOL reachable(const char *function) {
    return works(function) && (get("present") || report(NO_DEVICE, function, "no amplifier"));
}

#define NEED(condition, reason) \
    do { if (!(condition)) return report(REFUSED, __func__, reason), misuse(__func__, reason); } while (0)
#define HANDLE(h) NEED((h) == &amp && amp.open, "bad handle")
#define QUERY(h) note(__func__); HANDLE(h); if (!reachable(__func__)) return 0
#define SETTING(h) QUERY(h); NEED(!get("running"), "the amplifier is running")
#define CATALOGUE(out) note(__func__); NEED(out, "null pointer"); if (!works(__func__)) return 0

static const char *serial(void) { return get("hardware") == 2 ? "UA-2016.05.45" : "UB-2016.05.45"; }
static uint32_t transfer_size(void) { return HEADER + 4u * amp.scans * (amp.channels + amp.trigger); }
static BOOL keep(const char *key, int *field, int value) { return set(key, *field = value), 1; }

static void *open_device(const char *function, int ours) {
    note(function);
    if (!reachable(function)) return NULL;
    if (!ours || amp.open) return report(NO_DEVICE, function, ours ? "amplifier in use" : "no amplifier"), NULL;
    memset(&amp, 0, sizeof amp);
    for (int c = 0; c < 16; c++) amp.pass[c] = amp.notch[c] = UNSET;
    amp.open = 1;
    count_open(1);
    return &amp;
}

void *GT_OpenDevice(int port) { return open_device(__func__, port == 3); }
void *GT_OpenDeviceEx(char *name) { return open_device(__func__, name && strcmp(name, serial()) == 0); }

BOOL GT_CloseDevice(void **h) {
    note(__func__);
    NEED(h && h != (void *)&amp, "needs the address of the handle");
    HANDLE(*h);
    NEED(!get("running") && !queued, "stop and reset the transfers first");
    amp.open = 0;
    *h = NULL;
    count_open(-1);
    return works(__func__);
}

float GT_GetDriverVersion(void) { return note(__func__), works(__func__) ? (float)get("driver") : 0; }
#ifndef NO_HW_VERSION
float GT_GetHWVersion(void *h) { QUERY(h); return (float)get("hardware"); }
#endif

BOOL GT_GetSerial(void *h, char *buffer, uint32_t size) {
    QUERY(h);
    NEED(size >= 16 && give_text(buffer, size, serial()), "needs 16 bytes");
    return 1;
}

BOOL GT_GetLastError(uint16_t *code, char *text) {
    NEED(code && text, "null pointer");
    if (failing(__func__, NULL)) return 0;
    *code = (uint16_t)error_code;
    memcpy(text, error_text, sizeof error_text);
    return 1;
}

BOOL GT_SetSampleRate(void *h, uint16_t rate) {
    SETTING(h);
    int i = 0;
    while (i < COUNT(rates) && rates[i] != rate) i++;
    NEED(i < COUNT(rates), "illegal rate");
    return keep("rate", &amp.rate, rate);
}

BOOL GT_SetBufferSize(void *h, uint16_t scans) {
    SETTING(h);
    NEED(scans >= 1 && scans <= 512, "1 to 512 scans");
    return keep("scans_per_transfer", &amp.scans, scans);
}

BOOL GT_SetChannels(void *h, uint8_t *inputs, uint8_t count) {
    SETTING(h);
    NEED(inputs && count >= 1 && count <= 16, "1 to 16 channels");
    for (int i = 0; i < count; i++)
        NEED(inputs[i] >= 1 && inputs[i] <= 16 && !memchr(inputs, inputs[i], i), "inputs are 1 to 16, each once");
    memcpy(amp.input, inputs, count);
    return keep("channels", &amp.channels, count);
}

static BOOL keep_groups(const char *key, Groups groups) {
    int mask = 0;
    for (int i = 0; i < 4; i++) {
        if (groups.group[i] & ~1) return 0;
        mask |= groups.group[i] << i;
    }
    return set(key, mask), 1;
}

BOOL GT_SetMode(void *h, uint8_t m) { SETTING(h); NEED(m <= 3, "bad mode"); return keep("mode", &amp.mode, m); }
BOOL GT_EnableTriggerLine(void *h, BOOL on) { SETTING(h); return keep("trigger_line", &amp.trigger, on != 0); }
BOOL GT_SetSlave(void *h, BOOL on) { SETTING(h); return keep("slave", &amp.slave, on != 0); }
BOOL GT_EnableSC(void *h, BOOL on) { SETTING(h); return set("shortcut", on != 0), 1; }
BOOL GT_SetGround(void *h, Groups g) { SETTING(h); NEED(keep_groups("ground", g), "not 4 BOOL"); return 1; }
BOOL GT_SetReference(void *h, Groups g) { SETTING(h); NEED(keep_groups("reference", g), "not 4 BOOL"); return 1; }

BOOL GT_SetBipolar(void *h, Partners bipolar) {
    SETTING(h);
    int paired = 0;
    for (int c = 0; c < 16; c++) {
        NEED(bipolar.partner[c] <= 16, "partners are 0 to 16");
        paired += bipolar.partner[c] != 0;
    }
    amp.bipolar = bipolar;
    return set("bipolar", paired), 1;
}

BOOL GT_SetBandPass(void *h, uint8_t input, int index) {
    SETTING(h);
    NEED(input >= 1 && input <= 16 && index >= -1 && index < COUNT(passes), "bad input or index");
    return amp.pass[input - 1] = index, 1;
}

BOOL GT_SetNotch(void *h, uint8_t input, int index) {
    SETTING(h);
    NEED(input >= 1 && input <= 16 && index >= -1 && index < COUNT(notches), "bad input or index");
    return amp.notch[input - 1] = index, 1;
}

BOOL GT_GetNumberOfFilter(int *count) { CATALOGUE(count); return *count = COUNT(passes), 1; }
BOOL GT_GetNumberOfNotch(int *count) { CATALOGUE(count); return *count = COUNT(notches), 1; }
BOOL GT_GetFilterSpec(Filter *out) { CATALOGUE(out); return memcpy(out, passes, sizeof passes), 1; }
BOOL GT_GetNotchSpec(Filter *out) { CATALOGUE(out); return memcpy(out, notches, sizeof notches), 1; }

BOOL GT_GetImpedance(void *h, uint8_t input, double *ohms) {
    SETTING(h);
    NEED(ohms && input >= 1 && input <= 20, "inputs are 1 to 20");
    return *ohms = input <= 16 ? 5000 + 1000 * (input - 1) : 2000, 1;
}

BOOL GT_GetScale(void *h, Scale *scale) {
    QUERY(h);
    NEED(scale, "null pointer");
    for (int c = 0; c < 16; c++) scale->factor[c] = 1.25f + 0.01f * c, scale->offset[c] = 3.0f + c;
    return 1;
}

BOOL GT_Calibrate(void *h, Scale *scale) { (void)h, (void)scale, note(__func__); NEED(0, "overwrites calibration"); }
BOOL GT_SetScale(void *h, Scale *scale) { (void)h, (void)scale, note(__func__); NEED(0, "overwrites calibration"); }

/* Record the index that the acquired inputs share; 0 if one of them has a filter made for another rate. */
static BOOL keep_filter(const char *key, const int *chosen, const Filter *specs) {
    int shared = chosen[amp.input[0] - 1];
    for (int i = 0; i < amp.channels; i++) {
        int index = chosen[amp.input[i] - 1];
        if (index >= 0 && specs[index].rate != amp.rate) return 0;
        if (index != shared) shared = UNSET;
    }
    return set(key, shared == UNSET ? NAN : shared), 1;
}

BOOL GT_Start(void *h) {
    SETTING(h);
    NEED(amp.rate && amp.scans && amp.channels, "set rate, buffer size and channels first");
    NEED(!queued, "reset the old transfers first");
    NEED(keep_filter("filter", amp.pass, passes) && keep_filter("notch", amp.notch, notches), "filter of another rate");
    amp.next = 0;
    return set("running", 1), 1;
}

BOOL GT_Stop(void *h) {
    note(__func__);
    HANDLE(h);
    NEED(get("running"), "not running");
    return set("running", 0), works(__func__);
}

static Event *find_event(void *h) {
    for (int i = 0; i < COUNT(events); i++)
        if (h == &events[i] && events[i].open) return &events[i];
    return NULL;
}

static void finish_oldest(uintptr_t status, uint32_t bytes) {
    Overlapped *overlapped = queue[0].overlapped;
    Event *event = find_event(overlapped->event);
    overlapped->status = status;
    overlapped->bytes = bytes;
    if (event) event->signalled = 1;
    memmove(queue, queue + 1, --queued * sizeof queue[0]);
    set("queued", queued);
}

static float sample(int column, int64_t scan) {
    int trigger = planted_trigger(scan);
    if (column == amp.channels) return (float)(trigger && get("hardware") == 2 ? 250000 : trigger);
    int c = amp.input[column] - 1, partner = amp.bipolar.partner[c];
    if (amp.mode == 3 && c == 15) return (float)(scan % 1000000);
    return (float)(planted_microvolts(c, scan) - (partner ? planted_microvolts(partner - 1, scan) : 0));
}

/* Complete every transfer whose scans exist. A slave has no master here, so it never delivers. */
static void deliver(void) {
    while (queued && get("running") && get("present") && !amp.slave && amp.next + amp.scans <= whole("scans")) {
        uint8_t *out = (uint8_t *)memset(queue[0].buffer, 0xFF, HEADER) + HEADER;
        for (int i = 0; i < amp.scans; i++, amp.next++)
            for (int column = 0; column < amp.channels + amp.trigger; column++, out += 4)
                memcpy(out, &(float){sample(column, amp.next)}, 4);
        finish_oldest(0, transfer_size() - (get("short_transfer") ? 4 : 0));
    }
}

BOOL GT_ResetTransfer(void *h) {
    note(__func__);
    HANDLE(h);
    while (queued) finish_oldest(CANCELLED, 0);
    return works(__func__);
}

BOOL GT_GetData(void *h, uint8_t *buffer, uint32_t size, Overlapped *overlapped) {
    HANDLE(h);
    if (!reachable(__func__)) return 0;
    NEED(get("running"), "not running");
    NEED(buffer && size == transfer_size(), "the size is not that of one transfer");
    NEED(overlapped && !overlapped->offset && !overlapped->offset_high, "OVERLAPPED is not zeroed");
    Event *event = find_event(overlapped->event);
    NEED(event, "OVERLAPPED holds no event");
    NEED(queued < COUNT(queue), "too many transfers");
    for (int i = 0; i < queued; i++)
        NEED(queue[i].buffer != buffer && queue[i].overlapped->event != event, "buffer or event is still in use");
    event->signalled = 0;
    overlapped->status = PENDING;
    queue[queued].buffer = buffer;
    queue[queued].overlapped = overlapped;
    return set("queued", ++queued), 1;
}

/* kernel32. These calls are left out of standin_calls(). */

void *CreateEventW(void *attributes, BOOL manual, BOOL signalled, const void *name) {
    if (failing(__func__, NULL)) return NULL;
    for (int i = 0; i < COUNT(events) && !attributes && !name; i++) {
        if (events[i].open) continue;
        events[i] = (Event){1, manual, signalled};
        count_open(1);
        return &events[i];
    }
    return misuse(__func__, "a name, attributes or too many events"), NULL;
}

uint32_t WaitForSingleObject(void *h, uint32_t milliseconds) {
    Event *event = find_event(h);
    if (!event) return misuse(__func__, "bad handle"), UINT32_MAX;
    if (milliseconds == UINT32_MAX) return misuse(__func__, "could wait for ever"), UINT32_MAX;
    if (failing(__func__, NULL)) return UINT32_MAX;
    deliver();
    if (!event->signalled) return TIMED_OUT;
    event->signalled = event->manual;
    return 0;
}

BOOL GetOverlappedResult(void *h, Overlapped *overlapped, uint32_t *bytes, BOOL wait) {
    HANDLE(h);
    NEED(overlapped && bytes, "null pointer");
    if (failing(__func__, NULL)) return 0;
    deliver();
    NEED(!wait || overlapped->status != PENDING, "could wait for ever");
    if (overlapped->status != PENDING) *bytes = (uint32_t)overlapped->bytes;
    return overlapped->status == 0;
}

BOOL ResetEvent(void *h) {
    Event *event = find_event(h);
    NEED(event, "bad handle");
    if (failing(__func__, NULL)) return 0;
    return event->signalled = 0, 1;
}

BOOL CloseHandle(void *h) {
    Event *event = find_event(h);
    NEED(event, "bad handle");
    for (int i = 0; i < queued; i++) NEED(queue[i].overlapped->event != event, "a transfer still uses the event");
    event->open = 0;
    count_open(-1);
    return !failing(__func__, NULL);
}
