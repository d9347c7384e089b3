// What the tests of channels share.

#include "check.h"

// The call fails with this code, and the peer gave that one.
#define PEER_SAYS(call, code, peer_code) (EQ(call, code), EQ(udx_last_peer_code(), peer_code))

static const udx_channel_options_t LEAST = {sizeof LEAST, 16, 32 << 10};

static inline pair_t new_peers(udx_options_t mode, const udx_channel_options_t *limits) {
    pair_t p = new_pair_with(mode);
    OK(udx_stream_start_channels(p.a, limits));
    OK(udx_stream_start_channels(p.b, limits));
    return p;
}

// The two ends of one channel.
typedef struct {
    udx_channel_t *opened, *accepted;
} ends_t;

static inline ends_t new_ends(udx_stream_t *from, udx_stream_t *to) {
    ends_t ends;
    OK(udx_stream_open_channel(from, &ends.opened, TIMEOUT));
    OK(udx_stream_accept_channel(to, &ends.accepted, TIMEOUT));
    return ends;
}

static inline void free_ends(ends_t ends) {
    udx_channel_free(ends.opened);
    udx_channel_free(ends.accepted);
}

static inline void put(udx_channel_t *channel, const char *text) {
    EQ(udx_channel_write(channel, text, strlen(text), TIMEOUT), strlen(text));
}

static inline ssize_t read_byte(udx_channel_t *channel, int timeout_ms) {
    char byte;
    return udx_channel_read(channel, &byte, 1, timeout_ms);
}

static inline void get(udx_channel_t *channel, const char *text) {
    for (char byte; *text; text++) {
        EQ(udx_channel_read(channel, &byte, 1, TIMEOUT), 1);
        EQ(byte, *text);
    }
}

// Writes until that fails, as it must once the reader's reset has arrived.
static inline ssize_t write_until_failure(udx_channel_t *channel) {
    static const char data[4096];
    ssize_t result;
    while ((result = udx_channel_write(channel, data, sizeof data, TIMEOUT)) > 0) {}
    return result;
}

static inline bool is_reason(const void *expected, size_t expected_len) {
    size_t len;
    const char *reason = udx_last_peer_reason(&len);
    return len == expected_len && memcmp(reason, expected, len) == 0 && reason[len] == 0;
}
