#include "check.h"

enum { BULK = 8 << 20 };

static void *write_bulk(void *stream) {
    uint8_t *data = new_pattern(BULK);
    EQ(udx_stream_write(stream, data, BULK, UDX_FOREVER), BULK);
    free(data);
    OK(udx_stream_shutdown(stream, UDX_FOREVER));
    return NULL;
}

static void one_stream_is_written_and_read_by_two_threads_at_each_end(void) {
    pair_t p = new_pair_with((udx_options_t){.threads = 2, .stream_send_limit = 256 << 10});
    pthread_t writers[] = {spawn(write_bulk, p.a), spawn(write_bulk, p.b)};
    hear_pattern(p.b, BULK);
    hear_pattern(p.a, BULK);
    hear_end(p.a);
    hear_end(p.b);
    for (int i = 0; i < 2; i++) OK(pthread_join(writers[i], NULL));
    OK(udx_stream_closed(p.a, TIMEOUT));
    EQ(udx_stream_is_closed(p.a), 1);

    udx_stream_stats_t stats = stats_of(p.a);
    CHECK(stats.traffic.bytes_sent > BULK && stats.traffic.bytes_received > BULK);
    CHECK(stats.traffic.packets_sent > BULK / 1500 && stats.traffic.packets_sent < BULK / 100);
    CHECK(stats.rtt_us > 0 && stats.min_rtt_us >= 0 && stats.cwnd > 0 && stats.bandwidth > 0);
    CHECK(stats.mtu >= 1200 && stats.congestion_state >= UDX_CONGESTION_STARTUP);
    CHECK(stats.bytes_acked >= BULK && stats.bytes_queued == 0 && stats.peer_window > 0);
    CHECK(stats.limit == UDX_LIMIT_APPLICATION && stats.limit_times_us[UDX_LIMIT_PROCESSOR] > 0);
    EQ(stats.limit_times_us[UDX_LIMIT_RATE_CAP], 0);

    udx_event_t event = next_event(p.a, UDX_EVENT_CONNECTED);
    CHECK(event.path.socket == p.here && is_at(event.path.remote_addr, p.there));
    next_event(p.a, UDX_EVENT_MTU_EXCEEDED);
    CHECK(next_event(p.b, UDX_EVENT_MTU_CHANGED).mtu > 1200);
    OK(next_event(p.a, UDX_EVENT_CLOSED).status);
    EQ(udx_stream_next_event(p.a, &event, 0), UDX_EOF);
    EQ(udx_stream_write(p.a, "x", 1, 0), UDX_EPIPE);
    EQ(udx_stream_set_keepalive(p.a, 1000), UDX_ESTREAMCLOSED);
    free_pair(p);
}

static void a_stream_tells_its_ids_and_path_once_connected(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    struct sockaddr_storage addr;
    udx_socket_t *socket;
    udx_stream_t *other;
    EQ(udx_stream_id(p.a), 1);
    EQ(udx_stream_remote_id(p.a), UDX_ENOTCONN);
    EQ(udx_stream_socket(p.a, &socket), UDX_ENOTCONN);
    EQ(udx_stream_remote_addr(p.a, &addr), UDX_ENOTCONN);
    EQ(udx_stream_write(p.a, "x", 1, 0), UDX_ENOTCONN);
    EQ(stats_of(p.a).rtt_us, -1);
    FAILS(udx_stream_new(p.udx, 1, NULL, &other), UDX_EIDINUSE, "id 1");

    join(p.a, p.here, UINT32_MAX, p.there);
    EQ(udx_stream_remote_id(p.a), UINT32_MAX);
    OK(udx_stream_socket(p.a, &socket));
    CHECK(socket == p.here);
    OK(udx_stream_local_addr(p.a, &addr));
    CHECK(is_at(addr, p.here));
    OK(udx_stream_remote_addr(p.a, &addr));
    CHECK(is_at(addr, p.there));
    EQ(udx_stream_connect(p.a, p.here, 2, ADDR(addr)), UDX_EISCONN);
    EQ(udx_stream_is_closed(p.a), 0);

    other = new_stream(p.udx, UDX_RANDOM_ID);
    CHECK(udx_stream_id(other) >= 0 && udx_stream_id(other) <= UINT32_MAX);
    udx_stream_free(other);
    free_pair(p);
}

static void sequence_numbers_may_start_anywhere(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    udx_stream_options_t near = {.size = sizeof near, .seq = UINT32_MAX, .ack = 77};
    udx_stream_options_t far = {.size = sizeof far, .seq = 77};
    udx_stream_t *c, *d;
    OK(udx_stream_new(p.udx, 3, &near, &c));
    OK(udx_stream_new(p.udx, 4, &far, &d));
    struct sockaddr_storage remote = addr_of(p.here);
    join(c, p.here, 4, p.there);
    OK(udx_stream_connect_with_ack(d, p.there, 3, ADDR(remote), UINT32_MAX));
    say(c, "out");
    hear(d, "out");
    say(d, "back");
    hear(c, "back");
    udx_stream_free(c);
    udx_stream_free(d);
    free_pair(p);
}

static void hear_frame(udx_stream_t *stream, const void *data, size_t len) {
    udx_bytes_t *frame;
    OK(udx_stream_read_frame(stream, &frame, TIMEOUT));
    EQ(frame->len, len);
    EQ(memcmp(frame->data, data, len), 0);
    udx_bytes_free(frame);
}

static void frames_chunks_and_bytes_mix(void) {
    pair_t p = new_pair();
    uint8_t *large = new_pattern(1 << 20);
    uint64_t receipt;
    udx_bytes_t *bytes;
    OK(udx_stream_write_frame(p.a, NULL, 0, NULL, TIMEOUT));
    OK(udx_stream_write_frame(p.a, large, 1 << 20, &receipt, TIMEOUT));
    EQ(receipt, 3 + 3 + (1 << 20));
    EQ(udx_stream_written(p.a), receipt);
    OK(udx_stream_acked_to(p.a, receipt, TIMEOUT));
    hear_frame(p.b, "", 0);
    hear_frame(p.b, large, 1 << 20);

    struct iovec parts[] = {{"\x05\0\0", 3}, {NULL, 0}, {"he", 2}};
    EQ(udx_stream_writev(p.a, parts, 3, TIMEOUT), 5);
    OK(udx_stream_acked(p.a, TIMEOUT));
    EQ(udx_stream_read_frame(p.b, &bytes, 1), UDX_EAGAIN);
    CHECK(bytes == NULL);
    say(p.a, "llo!?");
    hear_frame(p.b, "hello", 5);
    hear(p.b, "!");
    OK(udx_stream_read_chunk(p.b, &bytes, TIMEOUT));

    udx_bytes_t *none;
    OK(udx_stream_shutdown(p.a, TIMEOUT));
    EQ(udx_stream_read_frame(p.b, &none, TIMEOUT), UDX_EOF);
    EQ(udx_stream_read_chunk(p.b, &none, TIMEOUT), UDX_EOF);
    free_pair(p);
    CHECK(bytes->len == 1 && bytes->data[0] == '?');
    udx_bytes_free(bytes);
    free(large);
}

static void a_frame_that_is_too_long_or_cut_short_is_an_error(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    udx_stream_options_t options = {.size = sizeof options, .max_frame_len = 4};
    udx_bytes_t *frame;
    udx_stream_free(p.b);
    OK(udx_stream_new(p.udx, 2, &options, &p.b));
    join(p.a, p.here, 2, p.there);
    join(p.b, p.there, 1, p.here);
    FAILS(udx_stream_write_frame(p.b, "hello", 5, NULL, 0), UDX_EFRAMESIZE, "limit of 4");
    OK(udx_stream_write_frame(p.a, "hello", 5, NULL, TIMEOUT));
    EQ(udx_stream_read_frame(p.b, &frame, TIMEOUT), UDX_EFRAMESIZE);
    say(p.b, "\x09");
    OK(udx_stream_shutdown(p.b, TIMEOUT));
    EQ(udx_stream_read_frame(p.a, &frame, TIMEOUT), UDX_ETRUNCATED);
    free_pair(p);
}

static void messages_keep_their_bounds(void) {
    pair_t p = new_pair();
    char buffer[2000] = {0};
    udx_path_t from;
    OK(udx_stream_send_message(p.a, "hello", 5, TIMEOUT));
    EQ(udx_stream_recv_message(p.b, buffer, 5, &from, TIMEOUT), 5);
    CHECK(strcmp(buffer, "hello") == 0);
    CHECK(from.socket == p.there && is_at(from.remote_addr, p.here));
    OK(udx_stream_try_send_message(p.a, NULL, 0));
    EQ(udx_stream_recv_message(p.b, NULL, 0, NULL, TIMEOUT), 0);
    OK(udx_stream_try_send_message(p.a, "world", 5));
    FAILS(udx_stream_recv_message(p.b, buffer, 2, NULL, TIMEOUT), UDX_EMSGSIZE, "5 bytes");
    EQ(strcmp(buffer, "wollo"), 0);

    ssize_t most = udx_stream_max_message_len(p.a);
    EQ(udx_stream_send_message(p.a, buffer, most + 1, TIMEOUT), UDX_EMSGSIZE);
    OK(udx_stream_send_message(p.a, buffer, most, TIMEOUT));
    EQ(udx_stream_recv_message(p.b, buffer, sizeof buffer, NULL, TIMEOUT), most);
    OK(udx_stream_shutdown(p.a, TIMEOUT));
    OK(udx_stream_shutdown(p.b, TIMEOUT));
    EQ(udx_stream_recv_message(p.b, buffer, sizeof buffer, NULL, TIMEOUT), UDX_EOF);
    free_pair(p);
}

static void a_write_that_runs_out_of_time_says_how_much_it_took(void) {
    pair_t p = new_pair_with(SMALL_BUFFERS);
    uint8_t *data = new_pattern(BULK);
    ssize_t taken = udx_stream_write(p.a, data, BULK, 20);
    CHECK(taken > 0 && taken < BULK);
    EQ(udx_stream_written(p.a), taken);
    hear_pattern(p.b, taken);
    OK(udx_stream_shutdown(p.a, TIMEOUT));
    hear_end(p.b);
    free(data);
    free_pair(p);
}

static void a_reset_is_not_the_end(void) {
    pair_t p = new_pair();
    char byte;
    OK(udx_stream_destroy(p.a));
    EQ(udx_stream_read(p.a, &byte, 1, 0), UDX_EDESTROYED);
    FAILS(udx_stream_read(p.b, &byte, 1, TIMEOUT), UDX_ERESET, "reset by the peer");
    EQ(udx_stream_write(p.b, "x", 1, 0), UDX_ERESET);
    EQ(udx_stream_closed(p.b, 0), UDX_ERESET);
    EQ(next_event(p.b, UDX_EVENT_CLOSED).status, UDX_ERESET);
    free_pair(p);
}

static void a_keepalive_finds_a_peer_that_is_not_there(void) {
    pair_t p = new_unconnected_pair((udx_options_t){.timeout_ms = 100});
    join(p.a, p.here, 99, p.there);
    OK(udx_stream_set_keepalive(p.a, 0));
    EQ(udx_stream_closed(p.a, 20), UDX_EAGAIN);
    OK(udx_stream_set_keepalive(p.a, 10));
    FAILS(udx_stream_closed(p.a, 10000), UDX_ETIMEDOUT, "without progress");
    free_pair(p);
}

static void a_freed_stream_still_delivers_what_was_written(void) {
    pair_t p = new_pair();
    say(p.a, "last words");
    udx_stream_free(p.a);
    udx_socket_free(p.here);
    p.a = NULL, p.here = NULL;
    hear(p.b, "last words");
    hear_end(p.b);
    free_pair(p);
}

static void many_parts_arrive_in_order(void) {
    enum { PARTS = 20000, EMPTY = 3000 };
    static struct iovec parts[PARTS];
    pair_t p = new_pair();
    uint8_t *data = new_pattern(PARTS * 4);
    size_t total = 0;
    for (size_t i = EMPTY; i < PARTS; total += parts[i++].iov_len)
        parts[i] = (struct iovec){data + total, i % 5};
    EQ(udx_stream_writev(p.a, parts, PARTS, TIMEOUT), total);
    hear_pattern(p.b, total);
    free(data);
    free_pair(p);
}

int main(void) {
    many_parts_arrive_in_order();
    one_stream_is_written_and_read_by_two_threads_at_each_end();
    a_stream_tells_its_ids_and_path_once_connected();
    sequence_numbers_may_start_anywhere();
    frames_chunks_and_bytes_mix();
    a_frame_that_is_too_long_or_cut_short_is_an_error();
    messages_keep_their_bounds();
    a_write_that_runs_out_of_time_says_how_much_it_took();
    a_reset_is_not_the_end();
    a_keepalive_finds_a_peer_that_is_not_there();
    a_freed_stream_still_delivers_what_was_written();
    return 0;
}
