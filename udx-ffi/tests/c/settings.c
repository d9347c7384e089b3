// The settings of a live stream, and the limits of a whole udx_t.

#include "check.h"

enum { LEN = 200000 };
static uint8_t *data;

static udx_stats_t totals(udx_t *udx) {
    udx_stats_t stats = {.size = sizeof stats};
    OK(udx_stats(udx, &stats));
    return stats;
}

static void a_background_stream_carries_data(void) {
    pair_t p = new_pair();
    EQ(udx_stream_priority(p.a), UDX_PRIORITY_NORMAL);
    OK(udx_stream_set_priority(p.a, UDX_PRIORITY_BACKGROUND));
    FAILS(udx_stream_set_priority(p.a, 7), UDX_EINVAL, "priority is 7");
    EQ(udx_stream_priority(p.a), UDX_PRIORITY_BACKGROUND);
    EQ(udx_stream_write(p.a, data, LEN, TIMEOUT), LEN);
    hear_pattern(p.b, LEN);
    OK(udx_stream_set_priority(p.a, UDX_PRIORITY_NORMAL));
    EQ(udx_stream_priority(p.a), UDX_PRIORITY_NORMAL);
    free_pair(p);
}

static void a_rate_limit_holds_data_back_until_it_is_lifted(void) {
    pair_t p = new_pair();
    EQ(udx_send_rate_limit(p.udx), 0);
    FAILS(udx_set_send_rate_limit(p.udx, 999), UDX_EINVAL, "999");
    FAILS(udx_set_send_rate_limit(p.udx, -1), UDX_EINVAL, "-1");
    OK(udx_set_send_rate_limit(p.udx, 1000));
    EQ(udx_send_rate_limit(p.udx), 1000);
    ssize_t taken = udx_stream_write(p.a, data, LEN, 0);
    CHECK(taken > 20000);
    EQ(udx_stream_acked(p.a, 100), UDX_EAGAIN);
    CHECK(totals(p.udx).send_memory > 0);
    OK(udx_set_send_rate_limit(p.udx, 0));
    EQ(udx_send_rate_limit(p.udx), 0);
    hear_pattern(p.b, taken);
    free_pair(p);
}

static void a_default_keepalive_and_a_short_timeout_find_a_missing_peer(void) {
    pair_t p = new_unconnected_pair((udx_options_t){.timeout_ms = 600000, .keepalive_ms = 10});
    FAILS(udx_stream_set_timeout(p.a, 9), UDX_EINVAL, "9ms");
    FAILS(udx_stream_set_timeout(p.a, UDX_FOREVER), UDX_EINVAL, "timeout_ms is -1");
    OK(udx_stream_set_timeout(p.a, 50));
    join(p.a, p.here, 3, p.there);
    EQ(udx_stream_closed(p.a, TIMEOUT), UDX_ETIMEDOUT);
    free_pair(p);
}

static void large_messages_need_no_probe(void) {
    pair_t p = new_pair();
    uint8_t buffer[1500];
    EQ(udx_stream_try_send_message(p.a, data, 1400), UDX_EMSGSIZE);
    OK(udx_stream_set_large_messages(p.a, true));
    EQ(udx_stream_max_message_len(p.a), 1452);
    OK(udx_stream_try_send_message(p.a, data, 1400));
    EQ(udx_stream_recv_message(p.b, buffer, sizeof buffer, NULL, TIMEOUT), 1400);
    free_pair(p);
}

static void the_frame_limit_changes_on_a_live_stream(void) {
    pair_t p = new_pair();
    udx_bytes_t *frame;
    FAILS(udx_stream_set_max_frame_len(p.b, UDX_MAX_FRAME_LEN + 1), UDX_EINVAL, "16777216");
    OK(udx_stream_set_max_frame_len(p.b, 4));
    EQ(udx_stream_write_frame(p.b, data, 5, NULL, TIMEOUT), UDX_EFRAMESIZE);
    OK(udx_stream_write_frame(p.a, data, 5, NULL, TIMEOUT));
    EQ(udx_stream_read_frame(p.b, &frame, TIMEOUT), UDX_EFRAMESIZE);
    OK(udx_stream_set_max_frame_len(p.b, 5));
    CHECK(udx_stream_read_frame(p.b, &frame, TIMEOUT) == UDX_OK && frame->len == 5);
    udx_bytes_free(frame);
    free_pair(p);
}

static void unfinished_frames_are_counted_and_bounded(void) {
    pair_t p = new_pair_with((udx_options_t){.total_frame_limit = LEN / 2});
    udx_bytes_t *frame;
    say(p.a, "\xff\xff\x0f");
    EQ(udx_stream_write(p.a, data, LEN / 4, TIMEOUT), LEN / 4);
    OK(udx_stream_acked(p.a, TIMEOUT));
    EQ(udx_stream_read_frame(p.b, &frame, 0), UDX_EAGAIN);
    CHECK(totals(p.udx).frame_memory >= LEN / 4);
    EQ(udx_stream_write(p.a, data, LEN, TIMEOUT), LEN);
    FAILS(udx_stream_read_frame(p.b, &frame, TIMEOUT), UDX_EFRAMEMEMORY, "100000");
    free_pair(p);
}

static void the_total_send_limit_makes_writes_wait(void) {
    pair_t p = new_unconnected_pair((udx_options_t){.total_send_limit = 8 << 10});
    join(p.a, p.here, 3, p.there);
    ssize_t taken = udx_stream_write(p.a, data, LEN, 0);
    CHECK(taken > 0 && taken <= 8 << 10);
    free_pair(p);
}

int main(void) {
    data = new_pattern(LEN);
    a_background_stream_carries_data();
    a_rate_limit_holds_data_back_until_it_is_lifted();
    a_default_keepalive_and_a_short_timeout_find_a_missing_peer();
    large_messages_need_no_probe();
    the_frame_limit_changes_on_a_live_stream();
    unfinished_frames_are_counted_and_bounded();
    the_total_send_limit_makes_writes_wait();
    free(data);
    return 0;
}
