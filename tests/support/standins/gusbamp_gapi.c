/* Stand-in for g.tec's Linux gAPI, with one g.USBamp. Both data calls count bytes and fail with a negative result.
 *
 * Knobs (and see standin.h):
 *   ragged  1: new data are first reported six bytes short, in the middle of a value; the next poll has the rest
 * Observed, NaN until configured:
 *   rate, channels, scans_per_transfer (-1 automatic), mode, trigger_line, scan_dio, slave, shortcut
 *   reference, ground  bit mask of groups A-D
 *   bipolar            number of inputs with a partner
 *   filter, notch      the index that all acquired inputs share (-2 none, -1 automatic), else NaN
 *   running            whether acquiring (0 at first)
 * A device list counts as open until it is freed.
 */
#define KEYS                                                                                                     \
    {"ragged", 0}, {"rate", NAN}, {"channels", NAN}, {"scans_per_transfer", NAN}, {"mode", NAN},                 \
    {"trigger_line", NAN}, {"scan_dio", NAN}, {"slave", NAN}, {"shortcut", NAN}, {"reference", NAN},             \
    {"ground", NAN}, {"bipolar", NAN}, {"filter", NAN}, {"notch", NAN}, {"running", 0}
#include "standin.h"

typedef unsigned int Bool;
typedef unsigned long Size;
typedef struct {
    unsigned short rate;
    int scans;
    Bool trigger_line, slave, shortcut, ground[4], reference[4];
    int mode;
    Bool scan_dio;
    float version;
    int pass[16], notch[16], partner[16];
    unsigned char input[16];
    Size channels;
    void *analog_out;
} Config;

enum { NONE = -2, AUTOMATIC = -1 };

static const int rates[] = {32, 64, 128, 256, 512, 600, 1200, 2400, 4800, 9600, 19200, 38400};
static char serial[] = "UB-2016.05.45", *names[] = {serial};
static Config config;
static int updated, listed, lists, opened, configured;
static int64_t bytes_read, bytes_offered, bytes_seen;

#define NEED(condition, reason) do { if (!(condition)) return misuse(__func__, reason); } while (0)
#define DEVICE(name) note(__func__); NEED(is_open(name), "no open device of that name")
#define WORKING() if (failing(__func__, NULL) || !get("present")) return 0

static int is_ours(const char *name) { return name && strcmp(name, serial) == 0; }
static int is_open(const char *name) { return opened && is_ours(name); }
static int columns(void) { return (int)config.channels + (config.trigger_line && config.scan_dio); }

Bool GT_UpdateDevices(void) {
    note(__func__);
    if (failing(__func__, NULL)) return 0;
    listed = get("present") != 0;
    return updated = 1;
}

Size GT_GetDeviceListSize(void) {
    note(__func__);
    NEED(updated, "update the devices first");
    return failing(__func__, NULL) ? 0 : listed;
}

char **GT_GetDeviceList(void) {
    note(__func__);
    if (!updated) return misuse(__func__, "update the devices first"), NULL;
    if (failing(__func__, NULL) || !listed) return NULL;
    lists++;
    count_open(1);
    return names;
}

Bool GT_FreeDeviceList(char **list, Size size) {
    note(__func__);
    if (!list && !size) return 1;
    NEED(lists && list == names && size == 1, "not a list that was handed out, or the wrong size");
    lists--;
    count_open(-1);
    return !failing(__func__, NULL);
}

Bool GT_OpenDevice(const char *name) {
    note(__func__);
    NEED(updated, "update the devices first");
    WORKING();
    if (!is_ours(name) || opened) return 0;
    configured = 0;
    count_open(1);
    return opened = 1;
}

Bool GT_CloseDevice(const char *name) {
    DEVICE(name);
    NEED(!get("running"), "stop first");
    opened = 0;
    count_open(-1);
    return !failing(__func__, NULL);
}

static double shared(const int *chosen) {
    int first = chosen[config.input[0] - 1];
    for (Size i = 1; i < config.channels; i++)
        if (chosen[config.input[i] - 1] != first) return NAN;
    return first;
}

static int mask(const Bool *groups) { return (int)(groups[0] | groups[1] << 1 | groups[2] << 2 | groups[3] << 3); }

Bool GT_SetConfiguration(const char *name, void *settings) {
    DEVICE(name);
    WORKING();
    NEED(!get("running"), "the amplifier is running");
    NEED(settings, "null pointer");
    const Config *new = settings;
    int rate = 0, paired = 0;
    while (rate < COUNT(rates) && rates[rate] != new->rate) rate++;
    NEED(rate < COUNT(rates), "illegal rate");
    NEED(new->scans == AUTOMATIC || (new->scans >= 1 && new->scans <= 512), "1 to 512 scans, or -1");
    NEED(new->mode >= 0 && new->mode <= 3, "bad mode");
    Bool flags = new->trigger_line | new->slave | new->shortcut | new->scan_dio;
    for (int i = 0; i < 4; i++) flags |= new->ground[i] | new->reference[i];
    NEED(flags <= 1, "a flag is neither 0 nor 1");
    NEED(new->channels >= 1 && new->channels <= 16, "1 to 16 channels");
    NEED(!new->analog_out, "the analog output is not imitated");
    for (Size i = 0; i < new->channels; i++) {
        int c = new->input[i] - 1;
        NEED(c >= 0 && c < 16 && !memchr(new->input, c + 1, i), "inputs are 1 to 16, each once");
        NEED(new->pass[c] >= NONE && new->notch[c] >= NONE, "bad filter index");
        NEED(new->partner[c] == NONE || (new->partner[c] >= 1 && new->partner[c] <= 16), "partners are 1 to 16, or -2");
        paired += new->partner[c] != NONE;
    }
    config = *new;
    set("rate", config.rate);
    set("channels", (double)config.channels);
    set("scans_per_transfer", config.scans);
    set("mode", config.mode);
    set("trigger_line", config.trigger_line);
    set("scan_dio", config.scan_dio);
    set("slave", config.slave);
    set("shortcut", config.shortcut);
    set("reference", mask(config.reference));
    set("ground", mask(config.ground));
    set("bipolar", paired);
    set("filter", shared(config.pass));
    set("notch", shared(config.notch));
    return configured = 1;
}

/* With no thread of its own the library could never call back, so asking for that must not seem to work. */
Bool GT_SetDataReadyCallBack(const char *name, void (*callback)(void *), void *user) {
    (void)user;
    DEVICE(name);
    WORKING();
    NEED(!callback, "callbacks are not imitated");
    return 1;
}

Bool GT_StartAcquisition(const char *name) {
    DEVICE(name);
    WORKING();
    NEED(configured && !get("running"), "not configured, or already running");
    bytes_read = bytes_offered = bytes_seen = 0;
    return set("running", 1), 1;
}

Bool GT_StopAcquisition(const char *name) {
    DEVICE(name);
    NEED(get("running"), "not running");
    return set("running", 0), !failing(__func__, NULL);
}

/* 0 if data may be read, else the negative result. */
static int unreadable(const char *function, const char *name) {
    int code;
    if (!is_open(name) || !get("running")) return misuse(function, "no running device of that name"), -1;
    if (failing(function, &code)) return code < 0 ? code : -1;
    return get("present") ? 0 : -1;
}

int GT_GetSamplesAvailable(const char *name) {
    int error = unreadable(__func__, name);
    if (error) return error;
    int64_t acquired = config.slave ? 0 : whole("scans") * columns() * 4;
    int64_t offer = acquired - (get("ragged") && acquired > bytes_seen ? 6 : 0);
    bytes_seen = acquired;
    if (offer > bytes_offered) bytes_offered = offer;
    return bytes_offered - bytes_read > INT32_MAX ? INT32_MAX : (int)(bytes_offered - bytes_read);
}

static float sample(int column, int64_t scan) {
    if (column == (int)config.channels) return (float)planted_trigger(scan);
    int c = config.input[column] - 1, partner = config.partner[c];
    if (config.mode == 3 && c == 15) return (float)(scan % 1000000);
    return (float)(planted_microvolts(c, scan) - (partner == NONE ? 0 : planted_microvolts(partner - 1, scan)));
}

int GT_GetData(const char *name, unsigned char *buffer, Size size) {
    int error = unreadable(__func__, name);
    if (error) return error;
    if (!buffer || size > (Size)(bytes_offered - bytes_read)) return misuse(__func__, "more than was available"), -1;
    for (Size i = 0; i < size; i++, bytes_read++) {
        float value = sample((int)(bytes_read / 4 % columns()), bytes_read / 4 / columns());
        buffer[i] = ((unsigned char *)&value)[bytes_read % 4];
    }
    return (int)size;
}
