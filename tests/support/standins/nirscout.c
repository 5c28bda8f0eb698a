/* Stand-in for NIRx's Tomography SDK and the NIRStar server behind it. It opens no socket.
 *
 * Knobs (and see standin.h):
 *   sources, detectors, rate  default 4, 3 and 12.5; there are two wavelengths
 *   connected        0 (or present 0): connecting times out; later, status flag 8 clears and reads time out
 *   overflow         1: status flags 2 and 16 are set and reads fail with 550006
 *   bare_names       1: the wavelengths are named WL1 and WL2, not 760nm and 850nm
 *   partial_timeout  1: a read that hands over fewer frames than wanted returns 550005, not 0
 * Observed, NaN until configured: port, timeout_ms (of connecting), buffer_frames, values_per_frame; and running.
 * The initialised library and the connection each count as open.
 */
#define KEYS                                                                                              \
    {"sources", 4}, {"detectors", 3}, {"rate", 12.5}, {"connected", 1}, {"overflow", 0},                  \
    {"bare_names", 0}, {"partial_timeout", 0}, {"port", NAN}, {"timeout_ms", NAN}, {"buffer_frames", NAN}, \
    {"values_per_frame", NAN}, {"running", 0}
#include "standin.h"

enum { UNKNOWN = 550000, NOT_INITIALISED, LOCK_TIMEOUT, COMMAND_TIMEOUT, NETWORK_TIMEOUT, DATA_TIMEOUT, OVERFLOWED };
enum { SOURCE, DETECTOR, WAVELENGTH, MOST = 128 };

static const double EPOCH = 3500000000.25;

static struct { int count, index[MOST]; } chosen[3];
static int initialised, linked;
static int64_t next;

static int planted(const char *function) {
    int code;
    return failing(function, &code) ? (code ? code : UNKNOWN) : 0;
}

static int alive(void) { return get("connected") && get("present"); }
static int available(int kind) { return kind == WAVELENGTH ? 2 : (int)get(kind == SOURCE ? "sources" : "detectors"); }
static int frame_length(void) { return chosen[SOURCE].count * chosen[DETECTOR].count * chosen[WAVELENGTH].count; }

#define NEED(condition, reason) \
    do { if (!(condition)) return misuse(__func__, reason), initialised ? UNKNOWN : NOT_INITIALISED; } while (0)
#define UNLESS(error) do { int result = (error); if (result) return result; } while (0)
#define COMMAND()                  \
    note(__func__);                \
    NEED(linked, "not connected"); \
    UNLESS(planted(__func__));     \
    UNLESS(alive() ? 0 : COMMAND_TIMEOUT)

int tsdk_initialize(void) {
    note(__func__);
    NEED(!initialised, "already initialised");
    UNLESS(planted(__func__));
    initialised = 1;
    return count_open(1), 0;
}

int tsdk_close(void) {
    note(__func__);
    NEED(initialised && !linked, "not initialised, or still connected");
    initialised = 0;
    return count_open(-1), planted(__func__);
}

int tsdk_connect(char *host, unsigned short port, int timeout_ms) {
    note(__func__);
    NEED(initialised && !linked, "not initialised, or already connected");
    NEED(host && *host && port && timeout_ms > 0, "bad host, port or time-out");
    set("port", port);
    set("timeout_ms", timeout_ms);
    UNLESS(planted(__func__));
    if (!alive()) return NETWORK_TIMEOUT;
    linked = 1;
    return count_open(1), 0;
}

int tsdk_disconnect(void) {
    note(__func__);
    NEED(linked && !get("running"), "not connected, or still running");
    linked = 0;
    return count_open(-1), planted(__func__);
}

int tsdk_getStatus(unsigned *flags, double *rate) {
    NEED(initialised && flags && rate, "not initialised, or a null pointer");
    UNLESS(planted(__func__));
    int up = linked && alive();
    *flags = up ? 1 | 8 | (get("running") ? 4 : 0) | (get("overflow") ? 2 | 16 : 0) : 0;
    *rate = up ? get("rate") : 0;
    return 0;
}

int tsdk_getChannels(int *sources, int *detectors, int *wavelengths) {
    COMMAND();
    NEED(sources && detectors && wavelengths, "null pointer");
    *sources = available(SOURCE);
    *detectors = available(DETECTOR);
    *wavelengths = available(WAVELENGTH);
    return 0;
}

int tsdk_getName(unsigned short kind, int index, char *buffer, int size) {
    COMMAND();
    NEED(kind <= WAVELENGTH && index >= 0 && index < available(kind), "bad kind or index");
    char name[24];
    if (kind == WAVELENGTH && !get("bare_names"))
        snprintf(name, sizeof name, "%dnm", index ? 850 : 760);
    else
        snprintf(name, sizeof name, "%s%d", kind == SOURCE ? "S" : kind == DETECTOR ? "D" : "WL", index + 1);
    NEED(give_text(buffer, size, name), "too little room");
    return 0;
}

/* Take a list of 0-based indices, or all of a kind for NULL and 0. */
static int choose(int kind, const int *list, int count) {
    if (list ? count < 1 : count != 0) return 0;
    if (!list) count = available(kind);
    if (count > MOST) return 0;
    for (int i = 0; i < count; i++) {
        int index = chosen[kind].index[i] = list ? list[i] : i;
        if (index < 0 || index >= available(kind)) return 0;
    }
    chosen[kind].count = count;
    return 1;
}

int tsdk_start(int *sources, int *detectors, int *wavelengths, int source_count, int detector_count,
               int wavelength_count, int buffer_frames, int *values_per_frame) {
    COMMAND();
    NEED(!get("running"), "already running");
    NEED(buffer_frames > 0 && values_per_frame, "no buffer, or a null pointer");
    NEED(choose(SOURCE, sources, source_count) && choose(DETECTOR, detectors, detector_count) &&
             choose(WAVELENGTH, wavelengths, wavelength_count),
         "bad selection");
    next = 0;
    set("buffer_frames", buffer_frames);
    set("values_per_frame", *values_per_frame = frame_length());
    return set("running", 1), 0;
}

int tsdk_stop(void) {
    note(__func__);
    NEED(get("running"), "not running");
    return set("running", 0), planted(__func__);
}

static int waiting(void) {
    int64_t frames = alive() ? whole("scans") - next : 0;
    return frames < 0 ? 0 : frames > INT32_MAX ? INT32_MAX : (int)frames;
}

int tsdk_getFramesAvail(int *count) {
    NEED(get("running") && count, "not running, or a null pointer");
    UNLESS(planted(__func__));
    return *count = waiting(), 0;
}

/* *length comes in as the room in floats and goes out as the floats written, so it must be set before every read. */
int tsdk_getNFrames(int wanted, int timeout_ms, int *got, double *timestamps, char *timing, float *data, int *length) {
    NEED(get("running"), "not running");
    NEED(wanted > 0 && timeout_ms >= 0 && got && timestamps && timing && data && length, "bad argument");
    NEED(*length >= (int64_t)wanted * frame_length(), "too little room for the frames wanted");
    *got = *length = 0;
    UNLESS(planted(__func__));
    if (get("overflow")) return OVERFLOWED;
    for (int ready = waiting(); *got < wanted && *got < ready; ++*got, next++) {
        timestamps[*got] = EPOCH + (double)next / get("rate");
        timing[*got] = (char)(next % 20 == 5 || next % 20 == 6 ? 1 + next / 20 % 7 : 0);
        for (int w = 0; w < chosen[WAVELENGTH].count; w++)
            for (int s = 0; s < chosen[SOURCE].count; s++)
                for (int d = 0; d < chosen[DETECTOR].count; d++)
                    data[(*length)++] = (float)(1 + chosen[SOURCE].index[s] + 0.1 * chosen[DETECTOR].index[d] +
                                                0.01 * chosen[WAVELENGTH].index[w] + 0.0001 * (double)(next % 50));
    }
    return *got == 0 || (*got < wanted && get("partial_timeout")) ? DATA_TIMEOUT : 0;
}

void tsdk_util_getErrorMsg(int code, char *buffer, int size) {
    static const char *const texts[] = {"unknown error",    "not initialised", "lock time-out", "command time-out",
                                        "network time-out", "data time-out",   "overflow"};
    const char *text = code >= UNKNOWN && code <= OVERFLOWED ? texts[code - UNKNOWN] : code ? "other error" : "success";
    if (!give_text(buffer, size, text)) misuse(__func__, "too little room");
}

void tsdk_util_getAPIVersion(unsigned short version[4]) {
    note(__func__);
    if (version)
        memcpy(version, (unsigned short[]){1, 2, 3, 4}, 4 * sizeof *version);
    else
        misuse(__func__, "null pointer");
}

void tsdk_util_getTimeString(double stamp, char *buffer, int size) {
    char text[320];
    snprintf(text, sizeof text, "%.3f s", stamp - EPOCH);
    if (!give_text(buffer, size, text)) misuse(__func__, "too little room");
}
