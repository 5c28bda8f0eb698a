/* Stand-in for ANT Neuro's eego SDK. -DBUILD=31165, 45142, 57152 or 57168 picks the binary interface.
 * One amplifier with 8 reference inputs (index 0-7), 2 bipolar inputs (8, 9), trigger (10) and counter (11).
 * Builds without open_amplifier open it on first use; it must be closed all the same.
 *
 * Knobs (and see standin.h):
 *   version                   the build number reported
 *   counter_start             the counter of scan 0
 *   skip_at, skip             `skip` scans from `skip_at` on are missing, though they count towards `scans`
 *   powered, charging, level  the power state (default 1, 0, 80)
 *   max_rate                  the highest rate on offer (default 16384)
 * Observed, NaN until configured: rate, ref_range, bip_range, channels (inputs in the stream), ref_mask, bip_mask,
 * impedance (1 for an impedance stream); and initialised (0 at first).
 */
#if !defined(BUILD) || (BUILD != 31165 && BUILD != 45142 && BUILD != 57152 && BUILD != 57168)
#error "compile with -DBUILD=31165, 45142, 57152 or 57168"
#endif
#define LIST_FORM (BUILD >= 57152)

#define KEYS                                                                                                 \
    {"version", BUILD}, {"counter_start", 0}, {"skip_at", 0}, {"skip", 0}, {"powered", 1}, {"charging", 0},  \
    {"level", 80}, {"max_rate", 16384}, {"rate", NAN}, {"ref_range", NAN}, {"bip_range", NAN},               \
    {"channels", NAN}, {"ref_mask", NAN}, {"bip_mask", NAN}, {"impedance", NAN}, {"initialised", 0}
#include "standin.h"

typedef struct { int id; char serial[64]; } Amplifier;
typedef struct { int index, type; } Channel;

enum { REFERENCE, BIPOLAR, TRIGGER = BUILD == 31165 ? 2 : 5, COUNTER, IMPEDANCE_REFERENCE, IMPEDANCE_GROUND };
enum { NOT_CONNECTED = -1, EXISTS = -2, NOT_FOUND = -3, INCORRECT = -4, UNKNOWN = BUILD == 31165 ? -5 : -6 };
enum { AMP = 7, INPUTS = 10 };
#define SERIAL "EE225-000000-000430"

static const int rates[] = {500, 512, 1000, 1024, 2000, 2048, 4000, 4096, 8000, 8192, 16000, 16384};
static const double ref_ranges[] = {1, 0.75, 0.15}, bip_ranges[] = {4, 1.5, 0.7, 0.35};
static const Channel channels[] = {{0, REFERENCE}, {1, REFERENCE}, {2, REFERENCE}, {3, REFERENCE},
                                   {4, REFERENCE}, {5, REFERENCE}, {6, REFERENCE}, {7, REFERENCE},
                                   {8, BIPOLAR},   {9, BIPOLAR},   {10, TRIGGER},  {11, COUNTER}};

static struct {
    int open, id, impedance, width, fetched; /* fetched: bytes promised by prefetch, or -1 */
    Channel column[12];
    int64_t next, skip_at, skip;
} stream;
static int listed, amp_open, streams_opened;
static char error_text[200];

static int report(int code, const char *function, const char *reason) {
    snprintf(error_text, sizeof error_text, "%s: %s", function, reason);
    return code;
}

/* The planted failure as a negative result, or 0. */
static int planted(const char *function) {
    int code;
    if (!failing(function, &code)) return 0;
    return report(code < 0 ? code : code > 0 ? -code : UNKNOWN, function, "planted failure");
}

static int trouble(const char *function) {
    int code = planted(function);
    return code || get("present") ? code : report(NOT_CONNECTED, function, "amplifier not connected");
}

static int is_open(int amp) {
    if (!LIST_FORM && amp == AMP && listed && !amp_open) amp_open = 1, count_open(1);
    return amp == AMP && amp_open;
}

#define NEED(condition, code, reason) \
    do { if (!(condition)) return misuse(__func__, reason), report(code, __func__, reason); } while (0)
#define UNLESS(error) do { int result = (error); if (result) return result; } while (0)
#define AMPLIFIER(amp) note(__func__); NEED(is_open(amp), NOT_FOUND, "no open amplifier"); UNLESS(trouble(__func__))
#define STREAM(s) NEED(stream.open && (s) == stream.id, NOT_FOUND, "no such stream")
#define GIVE(array, count)                                          \
    NEED(out && capacity >= (count), INCORRECT, "too little room"); \
    return memcpy(out, array, (count) * sizeof *out), count
#define GIVE_TEXT(text) NEED(give_text(buffer, size, text), INCORRECT, "too little room"); return (int)strlen(text)

int eemagine_sdk_get_version(void) { note(__func__); UNLESS(planted(__func__)); return (int)get("version"); }
int eemagine_sdk_get_error_string(char *buffer, int size) { UNLESS(planted(__func__)); GIVE_TEXT(error_text); }

void eemagine_sdk_init(void) {
    note(__func__);
    if (get("initialised")) misuse(__func__, "already initialised");
    set("initialised", 1);
}

void eemagine_sdk_exit(void) {
    note(__func__);
    if (!get("initialised") || amp_open) misuse(__func__, "not initialised, or the amplifier is still open");
    listed = 0;
    set("initialised", 0);
}

int eemagine_sdk_get_amplifiers_info(Amplifier *out, int capacity) {
    static const Amplifier found[] = {{AMP, SERIAL}};
    note(__func__);
    NEED(get("initialised"), UNKNOWN, "not initialised");
    UNLESS(planted(__func__));
    listed = get("present") != 0;
    GIVE(found, listed);
}

#if LIST_FORM
int eemagine_sdk_open_amplifier(int amp) {
    note(__func__);
    NEED(listed && amp == AMP, NOT_FOUND, "not a listed amplifier");
    NEED(!amp_open, EXISTS, "already open");
    UNLESS(trouble(__func__));
    amp_open = 1;
    return count_open(1), 0;
}
#endif

int eemagine_sdk_close_amplifier(int amp) {
    note(__func__);
    NEED(is_open(amp), NOT_FOUND, "no open amplifier");
    NEED(!stream.open, INCORRECT, "close the stream first");
    amp_open = 0;
    return count_open(-1), planted(__func__);
}

static int rate_count(void) {
    int count = 0;
    while (count < COUNT(rates) && rates[count] <= get("max_rate")) count++;
    return count;
}

int eemagine_sdk_get_amplifier_version(int amp) { AMPLIFIER(amp); return 112; }
int eemagine_sdk_get_amplifier_serial(int amp, char *buffer, int size) { AMPLIFIER(amp); GIVE_TEXT(SERIAL); }
int eemagine_sdk_get_amplifier_type(int amp, char *buffer, int size) { AMPLIFIER(amp); GIVE_TEXT("EE225"); }

int eemagine_sdk_get_amplifier_channel_list(int amp, Channel *out, int capacity) {
    AMPLIFIER(amp);
    GIVE(channels, COUNT(channels));
}

int eemagine_sdk_get_amplifier_sampling_rates_available(int amp, int *out, int capacity) {
    AMPLIFIER(amp);
    GIVE(rates, rate_count());
}

int eemagine_sdk_get_amplifier_reference_ranges_available(int amp, double *out, int capacity) {
    AMPLIFIER(amp);
    GIVE(ref_ranges, COUNT(ref_ranges));
}

int eemagine_sdk_get_amplifier_bipolar_ranges_available(int amp, double *out, int capacity) {
    AMPLIFIER(amp);
    GIVE(bip_ranges, COUNT(bip_ranges));
}

#if BUILD != 31165
int eemagine_sdk_get_amplifier_power_state(int amp, int *powered, int *charging, int *level) {
    AMPLIFIER(amp);
    NEED(powered && charging && level, INCORRECT, "null pointer");
    *powered = (int)get("powered"), *charging = (int)get("charging"), *level = (int)get("level");
    return 0;
}
#endif

/* A request as a set with bit c for input c; 0 if it is empty or illegal. */
#if LIST_FORM
#define EEG_REQUEST const Channel *list, int count
#define IMPEDANCE_REQUEST EEG_REQUEST
#define EEG_INPUTS requested(list, count)
#define IMPEDANCE_INPUTS (requested(list, count) & 0xFF)
static unsigned requested(const Channel *list, int count) {
    unsigned inputs = 0;
    if (!list || count > INPUTS) return 0;
    for (int i = 0; i < count; i++) {
        int c = list[i].index;
        if (c < 0 || c >= INPUTS || list[i].type != channels[c].type || inputs >> c & 1) return 0;
        inputs |= 1u << c;
    }
    return inputs;
}
#else
#define EEG_REQUEST uint64_t ref_mask, uint64_t bip_mask
#define IMPEDANCE_REQUEST uint64_t ref_mask
#define EEG_INPUTS (unsigned)((ref_mask & 0xFF) | (bip_mask & 3) << 8)
#define IMPEDANCE_INPUTS (unsigned)(ref_mask & 0xFF)
#endif

static int open_stream(unsigned inputs, int impedance) {
    memset(&stream, 0, sizeof stream);
    for (int c = 0; c < INPUTS; c++)
        if (inputs >> c & 1) stream.column[stream.width++] = channels[c];
    set("channels", stream.width);
    set("ref_mask", inputs & 0xFF);
    set("bip_mask", inputs >> 8);
    set("impedance", stream.impedance = impedance);
    stream.column[stream.width++] = (Channel){10, impedance ? IMPEDANCE_REFERENCE : TRIGGER};
    stream.column[stream.width++] = (Channel){11, impedance ? IMPEDANCE_GROUND : COUNTER};
    stream.open = 1;
    stream.fetched = -1;
    count_open(1);
    return stream.id = streams_opened++;
}

static int among(double value, const double *choices, int count) {
    while (count && choices[count - 1] != value) count--;
    return count;
}

int eemagine_sdk_open_eeg_stream(int amp, int rate, double ref_range, double bip_range, EEG_REQUEST) {
    AMPLIFIER(amp);
    NEED(!stream.open, EXISTS, "a stream is already open");
    int left = rate_count();
    while (left && rates[left - 1] != rate) left--;
    NEED(left, INCORRECT, "illegal rate");
    NEED(among(ref_range, ref_ranges, COUNT(ref_ranges)), INCORRECT, "illegal reference range");
    NEED(among(bip_range, bip_ranges, COUNT(bip_ranges)), INCORRECT, "illegal bipolar range");
    NEED(EEG_INPUTS, INCORRECT, "ask for reference and bipolar inputs, each once");
    set("rate", rate), set("ref_range", ref_range), set("bip_range", bip_range);
    return open_stream(EEG_INPUTS, 0);
}

int eemagine_sdk_open_impedance_stream(int amp, IMPEDANCE_REQUEST) {
    AMPLIFIER(amp);
    NEED(!stream.open, EXISTS, "a stream is already open");
    NEED(IMPEDANCE_INPUTS, INCORRECT, "ask for reference inputs, each once");
    return open_stream(IMPEDANCE_INPUTS, 1);
}

int eemagine_sdk_close_stream(int s) {
    note(__func__);
    STREAM(s);
    stream.open = 0;
    return count_open(-1), planted(__func__);
}

int eemagine_sdk_get_stream_channel_count(int s) {
    note(__func__);
    STREAM(s);
    UNLESS(planted(__func__));
    return stream.width;
}

int eemagine_sdk_get_stream_channel_list(int s, Channel *out, int capacity) {
    note(__func__);
    STREAM(s);
    UNLESS(planted(__func__));
    GIVE(stream.column, stream.width);
}

/* The first scan from this one on that is not missing. */
static int64_t surviving(int64_t scan) {
    return scan >= stream.skip_at && scan < stream.skip_at + stream.skip ? stream.skip_at + stream.skip : scan;
}

int eemagine_sdk_prefetch(int s) {
    STREAM(s);
    UNLESS(trouble(__func__));
    int64_t scans = whole("scans");
    int rows = 0;
    stream.skip = whole("skip"), stream.skip_at = whole("skip_at");
    for (int64_t scan = surviving(stream.next); scan < scans && rows < 1 << 20; scan = surviving(scan + 1)) rows++;
    return stream.fetched = (stream.impedance ? 1 : rows) * stream.width * (int)sizeof(double);
}

static double sample(Channel channel, int64_t scan) {
    switch (channel.type) {
    case TRIGGER: return planted_trigger(scan);
    case COUNTER: return get("counter_start") + (double)scan;
    case IMPEDANCE_REFERENCE: return 2000;
    case IMPEDANCE_GROUND: return 3000;
    default: return stream.impedance ? 5000 + 1000 * channel.index : planted_microvolts(channel.index, scan) * 1e-6;
    }
}

int eemagine_sdk_get_data(int s, double *out, int size) {
    STREAM(s);
    UNLESS(trouble(__func__));
    NEED(stream.fetched >= 0, INCORRECT, "prefetch first");
    NEED(size == stream.fetched && (out || !size), INCORRECT, "the size is not the byte count from prefetch");
    for (int rows = size / (int)sizeof(double) / stream.width; rows > 0; rows--, stream.next++) {
        stream.next = surviving(stream.next);
        for (int i = 0; i < stream.width; i++) *out++ = sample(stream.column[i], stream.next);
    }
    stream.fetched = -1;
    return size;
}
