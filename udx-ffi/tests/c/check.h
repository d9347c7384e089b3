// What the C tests share. Each is a program that exits with 0, or says which check failed.

#define _POSIX_C_SOURCE 200809L

#include <arpa/inet.h>
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <udx.h>
#include <unistd.h>

// For what is sure to happen, on however busy a machine.
enum { TIMEOUT = 30000 };

#define CHECK(condition) expect(!!(condition), 1, #condition, __FILE__, __LINE__)
#define EQ(value, expected) expect((value), (expected), #value, __FILE__, __LINE__)
#define OK(call) EQ(call, UDX_OK)
// The call fails with this code, and with a message that has this in it.
#define FAILS(call, code, text) (EQ(call, code), CHECK(strstr(udx_last_error(), text)))
// The two arguments that pass an address.
#define ADDR(addr) (const struct sockaddr *)&(addr), sizeof(addr)

static inline void expect(long long value, long long expected, const char *source, const char *file,
                          int line) {
    if (value == expected) return;
    fprintf(stderr, "%s:%d: %s is %lld, not %lld\nlast error: %s\n", file, line, source, value,
            expected, udx_last_error());
    _exit(1);
}

// Tests compare addresses by their text.
typedef struct {
    char text[UDX_ADDR_TEXT_LEN];
} text_t;

static inline text_t text_of(struct sockaddr_storage addr) {
    text_t result;
    ssize_t len = udx_addr_text(ADDR(addr), result.text, sizeof result.text);
    CHECK(len > 0 && (size_t)len == strlen(result.text));
    return result;
}

static inline bool is_text(struct sockaddr_storage addr, const char *text) {
    text_t actual = text_of(addr);
    return strcmp(actual.text, text) == 0;
}

static inline udx_t *new_udx(udx_options_t options) {
    udx_t *udx;
    options.size = sizeof options;
    OK(udx_new(&options, &udx));
    return udx;
}

static inline struct sockaddr_storage parse(udx_t *udx, const char *text) {
    struct sockaddr_storage addr;
    EQ(udx_lookup(udx, text, NULL, &addr, 1, TIMEOUT), 1);
    return addr;
}

static inline udx_socket_t *new_socket(udx_t *udx) {
    struct sockaddr_storage addr = parse(udx, "127.0.0.1:0");
    udx_socket_t *socket;
    OK(udx_socket_bind(udx, ADDR(addr), 0, &socket));
    return socket;
}

static inline struct sockaddr_storage addr_of(udx_socket_t *socket) {
    struct sockaddr_storage addr;
    OK(udx_socket_local_addr(socket, &addr));
    return addr;
}

static inline bool is_at(struct sockaddr_storage addr, udx_socket_t *socket) {
    text_t expected = text_of(addr_of(socket));
    return is_text(addr, expected.text);
}

static inline udx_stream_t *new_stream(udx_t *udx, int64_t id) {
    udx_stream_t *stream;
    OK(udx_stream_new(udx, id, NULL, &stream));
    return stream;
}

static inline void join(udx_stream_t *stream, udx_socket_t *socket, uint32_t id, udx_socket_t *to) {
    struct sockaddr_storage remote = addr_of(to);
    OK(udx_stream_connect(stream, socket, id, ADDR(remote)));
}

// Stream `a`, with id 1 on socket `here`, and its peer `b`, with id 2 on socket `there`.
typedef struct {
    udx_t *udx;
    udx_socket_t *here, *there;
    udx_stream_t *a, *b;
} pair_t;

static inline pair_t new_unconnected_pair(udx_options_t options) {
    udx_t *udx = new_udx(options);
    return (pair_t){udx, new_socket(udx), new_socket(udx), new_stream(udx, 1), new_stream(udx, 2)};
}

static inline pair_t new_pair_with(udx_options_t options) {
    pair_t pair = new_unconnected_pair(options);
    join(pair.a, pair.here, 2, pair.there);
    join(pair.b, pair.there, 1, pair.here);
    return pair;
}

static const udx_options_t DEFAULTS = {.size = sizeof DEFAULTS};
static const udx_options_t NO_THREADS = {.flags = UDX_OPTION_NO_THREADS};
static const udx_options_t SMALL_BUFFERS = {.stream_send_limit = 16 << 10,
                                            .stream_receive_limit = 64 << 10};

static inline pair_t new_pair(void) { return new_pair_with(DEFAULTS); }

static inline void free_pair(pair_t pair) {
    udx_stream_free(pair.a);
    udx_stream_free(pair.b);
    udx_socket_free(pair.here);
    udx_socket_free(pair.there);
    udx_free(pair.udx);
}

static inline void say(udx_stream_t *stream, const char *text) {
    EQ(udx_stream_write(stream, text, strlen(text), TIMEOUT), strlen(text));
}

static inline void hear(udx_stream_t *stream, const char *text) {
    for (char byte; *text; text++) {
        EQ(udx_stream_read(stream, &byte, 1, TIMEOUT), 1);
        EQ(byte, *text);
    }
}

static inline void hear_end(udx_stream_t *stream) {
    char byte;
    EQ(udx_stream_read(stream, &byte, 1, TIMEOUT), 0);
}

// The byte at each offset of a long transfer. A lost, repeated or swapped packet changes it.
static inline uint8_t pattern(size_t offset) { return (uint8_t)((offset * 2654435761u) >> 19); }

static inline uint8_t *new_pattern(size_t len) {
    uint8_t *data = malloc(len);
    for (size_t i = 0; i < len; i++) data[i] = pattern(i);
    return data;
}

static inline void hear_pattern(udx_stream_t *stream, size_t total) {
    uint8_t buffer[10000];
    for (size_t offset = 0; offset < total;) {
        size_t left = total - offset, most = left < sizeof buffer ? left : sizeof buffer;
        ssize_t len = udx_stream_read(stream, buffer, most, TIMEOUT);
        CHECK(len > 0);
        for (ssize_t i = 0; i < len; i++) EQ(buffer[i], pattern(offset++));
    }
}

// Skips to the stream's next event of this kind.
static inline udx_event_t next_event(udx_stream_t *stream, uint32_t kind) {
    udx_event_t event = {.size = sizeof event};
    while (event.kind != kind) OK(udx_stream_next_event(stream, &event, TIMEOUT));
    return event;
}

// Skips to the next readiness event for this handle with this flag.
static inline udx_ready_t await_ready(udx_t *udx, void *handle, uint32_t flag) {
    udx_ready_t ready = {.size = sizeof ready};
    while (ready.handle != handle || !(ready.flags & flag)) OK(udx_poll(udx, &ready, TIMEOUT));
    return ready;
}

static inline bool is_readable(udx_t *udx, int timeout_ms) {
    struct pollfd descriptor = {.fd = udx_fd(udx), .events = POLLIN};
    return poll(&descriptor, 1, timeout_ms) == 1;
}

static inline udx_stream_stats_t stats_of(udx_stream_t *stream) {
    udx_stream_stats_t stats = {.size = sizeof stats};
    OK(udx_stream_stats(stream, &stats));
    return stats;
}

static inline pthread_t spawn(void *(*function)(void *), void *argument) {
    pthread_t thread;
    OK(pthread_create(&thread, NULL, function, argument));
    return thread;
}
