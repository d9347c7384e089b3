// A stream that carries channels: turning it over, its limits, what it keeps, and its end.

#include "channels.h"

static udx_options_t mode;

static void plain_bytes_may_come_first_but_not_after(void) {
    pair_t p = new_pair_with(mode);
    udx_channel_t *channel;
    udx_bytes_t *bytes;
    char byte;
    FAILS(udx_stream_open_channel(p.a, &channel, 0), UDX_EINVAL, "udx_stream_start_channels");
    CHECK(channel == NULL);
    EQ(udx_stream_accept_channel(p.a, &channel, 0), UDX_EINVAL);
    EQ(udx_stream_close_channels(p.a, 0, NULL, 0, 0), UDX_EINVAL);
    OK(udx_stream_set_max_frame_len(p.a, 4));
    say(p.a, "handshake");
    OK(udx_stream_start_channels(p.a, NULL));
    hear(p.b, "handshake");
    OK(udx_stream_start_channels(p.b, NULL));

    FAILS(udx_stream_start_channels(p.a, NULL), UDX_EINVAL, "carries channels");
    EQ(udx_stream_read(p.a, &byte, 1, 0), UDX_EINVAL);
    EQ(udx_stream_read_chunk(p.a, &bytes, 0), UDX_EINVAL);
    EQ(udx_stream_read_frame(p.a, &bytes, 0), UDX_EINVAL);
    EQ(udx_stream_write(p.a, "x", 1, 0), UDX_EINVAL);
    EQ(udx_stream_write_frame(p.a, "x", 1, NULL, 0), UDX_EINVAL);
    EQ(udx_stream_write_no_copy(p.a, "x", 1, NULL, NULL, NULL, 0), UDX_EINVAL);
    EQ(udx_stream_shutdown(p.a, 0), UDX_EINVAL);
    EQ(udx_stream_set_max_frame_len(p.a, 9), UDX_EINVAL);

    ends_t c = new_ends(p.a, p.b);
    OK(udx_channel_write_frame(c.accepted, "12345", 5, NULL, TIMEOUT));
    EQ(udx_channel_read_frame(c.opened, &bytes, TIMEOUT), UDX_EFRAMESIZE);
    free_ends(c);
    free_pair(p);
}

static void bad_input_leaves_the_stream_as_it_was(void) {
    pair_t p = new_unconnected_pair(mode);
    EQ(udx_stream_start_channels(p.a, NULL), UDX_ENOTCONN);
    join(p.a, p.here, 2, p.there);
    join(p.b, p.there, 1, p.here);
    udx_channel_options_t limits = {sizeof limits, 15, 0};
    FAILS(udx_stream_start_channels(p.a, &limits), UDX_EINVAL, "channel_limit is 15");
    limits.channel_limit = (size_t)UINT32_MAX + 17;
    FAILS(udx_stream_start_channels(p.a, &limits), UDX_EINVAL, "channel_limit");
    limits = (udx_channel_options_t){sizeof limits, 0, (32 << 10) - 1};
    FAILS(udx_stream_start_channels(p.a, &limits), UDX_EINVAL, "channel_receive_limit is 32767");
    limits.size = 0;
    FAILS(udx_stream_start_channels(p.a, &limits), UDX_EINVAL, "sizeof(udx_channel_options_t)");
    OK(udx_stream_shutdown(p.b, TIMEOUT));
    EQ(udx_stream_start_channels(p.b, NULL), UDX_EPIPE);
    say(p.a, "plain");
    hear(p.b, "plain");
    free_pair(p);

    p = new_peers(mode, &(udx_channel_options_t){sizeof limits, UINT32_MAX, SIZE_MAX});
    udx_channel_t *channel;
    FAILS(udx_stream_open_channel(p.a, NULL, 0), UDX_EINVAL, "channel is NULL");
    FAILS(udx_stream_accept_channel(p.a, NULL, 0), UDX_EINVAL, "channel is NULL");
    FAILS(udx_stream_open_channel(p.a, &channel, -2), UDX_EINVAL, "-2 ms");
    FAILS(udx_stream_close_channels(p.a, 0, NULL, 1, 0), UDX_EINVAL, "reason is NULL");
    FAILS(udx_stream_close_channels(p.a, 0, NULL, 0, -2), UDX_EINVAL, "-2 ms");
    ends_t c = new_ends(p.a, p.b);
    EQ(udx_channel_number(c.opened), 0);
    // Twice, since the largest limit could overflow once something has been read.
    for (int i = 0; i < 2; i++) put(c.opened, "open"), get(c.accepted, "open");
    free_ends(c);
    free_pair(p);
}

static void an_open_waits_for_a_place_under_the_peers_limit(void) {
    enum { LIMIT = 20 };
    pair_t p = new_peers(mode, &(udx_channel_options_t){sizeof(udx_channel_options_t), LIMIT, 0});
    ends_t all[LIMIT];
    udx_channel_t *extra;
    EQ(udx_stream_accept_channel(p.b, &extra, 2), UDX_EAGAIN);
    for (int i = 0; i < LIMIT; i++) all[i] = new_ends(p.a, p.b);
    EQ(udx_stream_open_channel(p.a, &extra, 50), UDX_EAGAIN);
    CHECK(extra == NULL);
    free_ends(all[0]);
    await_ready(p.udx, p.a, UDX_READY_WRITE);
    all[0] = new_ends(p.a, p.b);
    for (int i = 0; i < LIMIT; i++) free_ends(all[i]);
    free_pair(p);
}

static void a_stalled_reader_stops_only_its_own_writer(void) {
    enum { LEN = 1 << 20 };
    pair_t p = new_peers(mode, &LEAST);
    ends_t stalled = new_ends(p.a, p.b), other = new_ends(p.a, p.b);
    uint8_t *data = new_pattern(LEN);
    ssize_t taken = udx_channel_write(stalled.opened, data, LEN, 100);
    CHECK(taken > 0 && (size_t)taken <= LEAST.channel_receive_limit);
    put(other.opened, "moves");
    get(other.accepted, "moves");
    free(data);
    free_ends(stalled);
    free_ends(other);
    free_pair(p);
}

static void a_close_delivers_what_is_written_then_its_code_and_reason(void) {
    pair_t p = new_peers(mode, NULL);
    ends_t ended = new_ends(p.a, p.b), cut = new_ends(p.a, p.b);
    udx_channel_t *channel;
    put(ended.opened, "whole");
    udx_channel_free(ended.opened);
    put(cut.opened, "part");
    int first = udx_stream_close_channels(p.a, 42, "b\0ye", 4, 0);
    CHECK(first == UDX_EAGAIN || first == UDX_OK);
    OK(udx_stream_close_channels(p.a, 43, "later", 5, TIMEOUT));
    PEER_SAYS(udx_stream_open_channel(p.a, &channel, 0), UDX_ESTREAMCLOSED, 0);
    EQ(udx_channel_write(cut.opened, "x", 1, 0), UDX_ESTREAMCLOSED);

    get(ended.accepted, "whole");
    EQ(read_byte(ended.accepted, TIMEOUT), 0);
    get(cut.accepted, "part");
    PEER_SAYS(read_byte(cut.accepted, TIMEOUT), UDX_EPEERCLOSED, 42);
    CHECK(is_reason("b\0ye", 4));
    PEER_SAYS(udx_stream_accept_channel(p.b, &channel, TIMEOUT), UDX_EPEERCLOSED, 42);
    OK(udx_stream_closed(p.b, TIMEOUT));
    EQ(strcmp(udx_last_peer_reason(NULL), "b"), 0);
    PEER_SAYS(udx_fd(NULL), UDX_EINVAL, 0);
    CHECK(is_reason("", 0));
    udx_channel_free(ended.accepted);
    free_ends(cut);
    free_pair(p);
}

static void a_long_reason_is_cut(void) {
    pair_t p = new_peers(mode, NULL);
    udx_channel_t *channel;
    uint8_t *reason = new_pattern(2000);
    OK(udx_stream_close_channels(p.a, 1, reason, 2000, TIMEOUT));
    PEER_SAYS(udx_stream_open_channel(p.b, &channel, 0), UDX_EPEERCLOSED, 1);
    CHECK(is_reason(reason, 1024));
    free(reason);
    free_pair(p);
}

static void channels_outlive_the_handle_of_their_stream(void) {
    pair_t p = new_peers(mode, NULL);
    ends_t c = new_ends(p.a, p.b);
    udx_channel_t *late;
    udx_stream_free(p.a), p.a = NULL;
    OK(udx_stream_open_channel(p.b, &late, TIMEOUT));
    PEER_SAYS(read_byte(late, TIMEOUT), UDX_ECHANNELRESET, 0);
    udx_channel_free(late);
    put(c.opened, "still");
    get(c.accepted, "still");
    free_ends(c);
    PEER_SAYS(udx_stream_accept_channel(p.b, &late, TIMEOUT), UDX_EPEERCLOSED, 0);
    free_pair(p);
}

static void a_peer_that_does_not_speak_channels_is_named(void) {
    pair_t p = new_pair_with(mode);
    udx_channel_t *channel;
    say(p.b, "the greeting of another protocol");
    OK(udx_stream_acked(p.b, TIMEOUT));
    EQ(udx_stream_start_channels(p.a, NULL), UDX_ENOCHANNELS);
    EQ(udx_stream_open_channel(p.a, &channel, 0), UDX_ENOCHANNELS);
    EQ(udx_stream_closed(p.a, TIMEOUT), UDX_ENOCHANNELS);
    free_pair(p);

    p = new_pair_with(mode);
    OK(udx_stream_start_channels(p.a, NULL));
    OK(udx_stream_open_channel(p.a, &channel, 0));
    say(p.b, "the greeting of another protocol");
    EQ(read_byte(channel, TIMEOUT), UDX_ENOCHANNELS);
    EQ(next_event(p.a, UDX_EVENT_CLOSED).status, UDX_ENOCHANNELS);
    udx_channel_free(channel);
    free_pair(p);
}

static void a_peer_that_breaks_a_rule_is_named(void) {
    // A preface, and a record of a kind that nobody knows.
    const char bytes[32] = "UDXC\1\0\0\0--nonce-\x7f";
    pair_t p = new_pair_with(mode);
    udx_channel_t *channel;
    OK(udx_stream_start_channels(p.a, NULL));
    EQ(udx_stream_write(p.b, bytes, sizeof bytes, TIMEOUT), sizeof bytes);
    EQ(udx_stream_accept_channel(p.a, &channel, TIMEOUT), UDX_ECHANNELRULE);
    free_pair(p);
}

static int accept_all(udx_stream_t *stream, const udx_path_t *from, void *context) {
    (void)stream, (void)from, (void)context;
    return UDX_ACCEPT;
}

static void the_stream_keeps_messages_settings_stats_events_and_moves(void) {
    pair_t p = new_peers(mode, NULL);
    ends_t c = new_ends(p.a, p.b);
    char message[8];
    OK(udx_stream_send_message(p.a, "ping", 4, TIMEOUT));
    EQ(udx_stream_recv_message(p.b, message, sizeof message, NULL, TIMEOUT), 4);
    OK(udx_stream_set_priority(p.a, UDX_PRIORITY_BACKGROUND));
    EQ(udx_stream_priority(p.a), UDX_PRIORITY_BACKGROUND);

    udx_socket_t *moved = new_socket(p.udx);
    struct sockaddr_storage here = addr_of(p.here), there = addr_of(moved);
    uint64_t receipt, received = stats_of(p.b).traffic.bytes_received;
    OK(udx_stream_set_firewall(p.a, accept_all, NULL));
    OK(udx_stream_set_firewall(p.b, accept_all, NULL));
    put(c.opened, "before");
    OK(udx_stream_change_remote(p.b, moved, 1, ADDR(here), NULL));
    OK(udx_stream_change_remote(p.a, p.here, 2, ADDR(there), &receipt));
    put(c.opened, "after");
    OK(udx_stream_acked_to(p.a, receipt, TIMEOUT));
    next_event(p.a, UDX_EVENT_REMOTE_CHANGED);
    get(c.accepted, "beforeafter");
    CHECK(stats_of(p.b).traffic.bytes_received > received);
    OK(udx_socket_close(p.there, TIMEOUT));
    put(c.accepted, "back");
    get(c.opened, "back");

    OK(udx_stream_destroy(p.a));
    EQ(read_byte(c.opened, 0), UDX_EDESTROYED);
    EQ(read_byte(c.accepted, TIMEOUT), UDX_ERESET);
    udx_socket_free(moved);
    free_ends(c);
    free_pair(p);
}

int main(void) {
    const udx_options_t modes[] = {DEFAULTS, NO_THREADS};
    for (int i = 0; i < 2; i++) {
        mode = modes[i];
        plain_bytes_may_come_first_but_not_after();
        bad_input_leaves_the_stream_as_it_was();
        an_open_waits_for_a_place_under_the_peers_limit();
        a_stalled_reader_stops_only_its_own_writer();
        a_close_delivers_what_is_written_then_its_code_and_reason();
        a_long_reason_is_cut();
        channels_outlive_the_handle_of_their_stream();
        a_peer_that_does_not_speak_channels_is_named();
        a_peer_that_breaks_a_rule_is_named();
        the_stream_keeps_messages_settings_stats_events_and_moves();
    }
    return 0;
}
