/* What all stand-ins for vendor libraries share: the control interface for tests, and the planted signal.
 *
 * Keys of every library:
 *   scans    scans acquired since the latest start; raised by the test, never reset by the library
 *   present  0 unplugs the device (default 1)
 *   misuse   calls refused because the caller broke the interface; standin_complaint() explains the latest
 *   open     handles, streams and events not yet closed
 * Reading an unknown key gives NaN and setting one counts as misuse, so a typing error cannot pass.
 *
 * The control interface may be called from any thread; the vendor functions from one thread at a time.
 * A stop or close call that fails through standin_fail still takes effect, so the clean-up after it is no misuse.
 *
 * Before including this file, define KEYS as the library's own {"key", default} pairs.
 */
#ifndef STANDIN_H
#define STANDIN_H

#include <math.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

static struct {
    const char *key;
    double value;
} table[] = {{"scans", 0}, {"present", 1}, {"misuse", 0}, {"open", 0}, KEYS};

static struct {
    char function[80];
    int code;
} failures[16];
static int failure_count;

static char call_log[8192], complaint[200];
static const char *latest_call = "";
static atomic_flag busy = ATOMIC_FLAG_INIT;

static inline void lock(void) {
    while (atomic_flag_test_and_set(&busy)) {
    }
}

static inline void unlock(void) { atomic_flag_clear(&busy); }

static inline double *find(const char *key) {
    for (int i = 0; i < COUNT(table); i++)
        if (strcmp(table[i].key, key) == 0) return &table[i].value;
    return NULL;
}

/* Count a broken rule. Returns 0, which is the failure result of most vendor functions. */
static inline int misuse(const char *function, const char *reason) {
    lock();
    *find("misuse") += 1;
    snprintf(complaint, sizeof complaint, "%s: %s", function, reason);
    unlock();
    return 0;
}

static inline double get(const char *key) {
    lock();
    const double *slot = find(key);
    double value = slot ? *slot : NAN;
    unlock();
    return value;
}

static inline void set(const char *key, double value) {
    lock();
    double *slot = find(key);
    if (slot) *slot = value;
    unlock();
    if (!slot) misuse(key, "no such key");
}

static inline int64_t whole(const char *key) { return (int64_t)get(key); }

static inline void count_open(int change) { set("open", get("open") + change); }

static inline void note(const char *function) {
    lock();
    size_t used = strlen(call_log);
    if (strcmp(function, latest_call) != 0)
        snprintf(call_log + used, sizeof call_log - used, "%s%s", used ? " " : "", function);
    latest_call = function;
    unlock();
}

/* Whether the test has told this function to fail; if so, its code is stored in *code unless that is NULL. */
static inline int failing(const char *function, int *code) {
    int found = 0;
    lock();
    for (int i = 0; i < failure_count; i++) {
        if (strcmp(failures[i].function, function) != 0) continue;
        found = 1;
        if (code) *code = failures[i].code;
    }
    unlock();
    return found;
}

/* Copy text into a caller's buffer; 0 if it does not fit. */
static inline int give_text(char *buffer, int64_t size, const char *text) {
    if (!buffer || size <= (int64_t)strlen(text)) return 0;
    memcpy(buffer, text, strlen(text) + 1);
    return 1;
}

static inline double planted_microvolts(int input, int64_t scan) {
    return (input + 1) * 10 + (double)(scan % 100) * 0.25 - 50;
}

static inline int planted_trigger(int64_t scan) {
    return scan % 100 >= 20 && scan % 100 < 30 ? (int)(1 + scan / 100 % 7) : 0;
}

void standin_set(const char *key, double value) { set(key, value); }

double standin_get(const char *key) { return get(key); }

/* The two texts below stay valid until the next call of the same function. */
const char *standin_calls(void) {
    static char copy[sizeof call_log];
    lock();
    memcpy(copy, call_log, sizeof copy);
    unlock();
    return copy;
}

const char *standin_complaint(void) {
    static char copy[sizeof complaint];
    lock();
    memcpy(copy, complaint, sizeof copy);
    unlock();
    return copy;
}

/* Failures add up, by exported name; an empty name clears them all. */
void standin_fail(const char *function, int code) {
    lock();
    int full = failure_count == COUNT(failures), clear = !function || !*function;
    if (clear) {
        failure_count = 0;
    } else if (!full) {
        snprintf(failures[failure_count].function, sizeof failures[0].function, "%s", function);
        failures[failure_count++].code = code;
    }
    unlock();
    if (full && !clear) misuse(__func__, "too many failures");
}

#endif
