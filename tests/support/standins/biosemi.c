/* Stand-in for BioSemi's USB driver library, with one ActiveTwo.
 *
 * READ_POINTER writes the new frames into the ring, over unread ones if need be. While frames keep coming it stops
 * at a multiple of 512 bytes, mostly inside a frame; a poll that finds no new frame releases the rest.
 *
 * Knobs (and see standin.h):
 *   mode, mk2      speed mode 0-9 (default 4) and model (default 1), read at the start; 9 has the layout of 4
 *   battery_low, cms_ok (default 1)
 *   idle           trigger bits that read high (default 0xFF00)
 *   rail           0-based channel, counted after the status word, at the positive limit (default -1)
 *   drop_words     this many of the next words are lost; counts down to 0
 *   sweeps_result  what a successful READ_MULTIPLE_SWEEPS returns (default 1)
 * Observed: running, ring_bytes, words_per_frame.
 */
#define KEYS                                                                                               \
    {"mode", 4}, {"mk2", 1}, {"battery_low", 0}, {"cms_ok", 1}, {"idle", 0xFF00}, {"rail", -1},            \
    {"drop_words", 0}, {"sweeps_result", 1}, {"running", 0}, {"ring_bytes", NAN}, {"words_per_frame", NAN}
#include "standin.h"

/* The result is a one-byte bool. It travels in the low byte of a register whose other bytes mean nothing, so a
 * caller that reads an int sees every failure as a success. */
typedef uint32_t Bool;
static const Bool NO = 0x5AC3A500, YES = 0x5AC3A501;

static const int frame_words[2][10] = {{258, 130, 66, 34, 258, 130, 66, 34, 290, 258},
                                       {610, 610, 610, 610, 282, 154, 90, 58, 314, 282}};

static struct {
    int open, quiet, mode, mk2;
    char *ring;
    int64_t ring_bytes, written, next_word, seen;
} box;

#define NEED(condition, reason) do { if (!(condition)) return misuse(__func__, reason), NO; } while (0)
#define HANDLE(h) NEED((h) == &box && box.open, "bad handle")

static int all_zero(const char *bytes, int64_t size) { return !bytes[0] && !memcmp(bytes, bytes + 1, size - 1); }

void *OPEN_DRIVER_ASYNC(void) {
    note(__func__);
    if (failing(__func__, NULL) || !get("present") || box.open) return NULL;
    memset(&box, 0, sizeof box);
    box.open = 1;
    count_open(1);
    return &box;
}

Bool CLOSE_DRIVER_ASYNC(void *h) {
    note(__func__);
    HANDLE(h);
    NEED(!get("running"), "write 64 zeros first");
    box.open = 0;
    count_open(-1);
    return failing(__func__, NULL) ? NO : YES;
}

Bool USB_WRITE(void *h, char data[64]) {
    note(__func__);
    HANDLE(h);
    NEED(data && (data[0] == 0 || (unsigned char)data[0] == 0xFF) && all_zero(data + 1, 63), "unknown command");
    int works = !failing(__func__, NULL) && get("present");
    if (data[0] == 0) {
        box.quiet = 1;
        set("running", 0);
    } else if (works) {
        NEED(box.ring && !get("running"), "no ring yet, or already running");
        NEED(get("mode") >= 0 && get("mode") <= 9, "the knob \"mode\" is out of range");
        box.mode = (int)get("mode");
        box.mk2 = get("mk2") != 0;
        box.next_word = box.seen = 0;
        set("words_per_frame", frame_words[box.mk2][box.mode]);
        set("running", 1);
    }
    return works ? YES : NO;
}

Bool READ_MULTIPLE_SWEEPS(void *h, char *ring, intptr_t size) {
    note(__func__);
    HANDLE(h);
    NEED(box.quiet && !box.ring, "comes once, after writing 64 zeros");
    NEED(ring && size > 0 && size % 512 == 0, "the ring's size is not a multiple of 512");
    NEED(all_zero(ring, size), "the ring is not zeroed");
    if (failing(__func__, NULL)) return NO;
    box.ring = ring;
    box.ring_bytes = size;
    set("ring_bytes", (double)size);
    return get("sweeps_result") ? YES : NO;
}

/* The 24-bit status without the trigger code and the new-epoch bit. */
static uint32_t steady_status(void) {
    uint32_t status = ((uint32_t)whole("idle") & 0xFFFF) | (uint32_t)(box.mode & 7) << 17;
    if (get("cms_ok")) status |= 1u << 20;
    if (box.mode & 8) status |= 1u << 21;
    if (get("battery_low")) status |= 1u << 22;
    if (box.mk2) status |= 1u << 23;
    return status;
}

static void acquire(void) {
    int64_t words = frame_words[box.mk2][box.mode], scans = whole("scans"), rail = whole("rail");
    int64_t end = scans * words, drop = whole("drop_words");
    uint32_t status = steady_status();
    if (drop > 0 && end > box.next_word) {
        int64_t lost = drop < end - box.next_word ? drop : end - box.next_word;
        box.next_word += lost;
        set("drop_words", (double)(drop - lost));
    }
    if (scans > box.seen) end -= (box.written / 4 + end - box.next_word) % 128;
    box.seen = scans;
    for (; box.next_word < end; box.next_word++, box.written += 4) {
        int64_t scan = box.next_word / words;
        int channel = (int)(box.next_word % words) - 2;
        uint32_t value;
        if (channel == -2)
            value = 0xFFFFFF;
        else if (channel == -1)
            value = status | (uint32_t)planted_trigger(scan) | (scan == 0 ? 1u << 16 : 0);
        else
            value = channel == rail ? 0x7FFFFF : (uint32_t)(int32_t)(planted_microvolts(channel, scan) * 32);
        value <<= 8;
        memcpy(box.ring + box.written % box.ring_bytes, &value, 4);
    }
}

Bool READ_POINTER(void *h, intptr_t *offset) {
    HANDLE(h);
    NEED(offset && box.ring, "null pointer, or no ring yet");
    if (failing(__func__, NULL) || !get("present")) return NO;
    if (get("running")) acquire();
    *offset = (intptr_t)(box.written % box.ring_bytes);
    return YES;
}
