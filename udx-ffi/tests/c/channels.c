// One channel: its bytes, its ends and its settings.

#include "channels.h"

static pair_t p;

static void bytes_go_both_ways_and_each_direction_ends_by_itself(void) {
    ends_t c = new_ends(p.a, p.b);
    EQ(read_byte(c.opened, 0), UDX_EAGAIN);
    EQ(read_byte(c.opened, 2), UDX_EAGAIN);
    put(c.accepted, "first");
    get(c.opened, "first");

    struct iovec parts[] = {{"ab", 2}, {NULL, 0}, {"cde", 3}};
    EQ(udx_channel_writev(c.opened, parts, 3, TIMEOUT), 5);
    OK(udx_channel_shutdown(c.opened, TIMEOUT));
    EQ(udx_channel_write(c.opened, "x", 1, 0), UDX_EPIPE);
    udx_bytes_t *chunk, *none;
    OK(udx_channel_read_chunk(c.accepted, &chunk, 0));
    EQ(udx_channel_read_chunk(c.accepted, &none, 0), UDX_EOF);
    EQ(read_byte(c.accepted, 0), 0);

    put(c.accepted, "last");
    udx_channel_free(c.accepted);
    get(c.opened, "last");
    EQ(read_byte(c.opened, TIMEOUT), 0);
    udx_channel_free(c.opened);
    CHECK(none == NULL && chunk->len == 5 && memcmp(chunk->data, "abcde", 5) == 0);
    udx_bytes_free(chunk);
}

static void frames_arrive_whole_and_have_receipts(void) {
    enum { LEN = 100000 };
    ends_t c = new_ends(p.a, p.b);
    uint8_t *data = new_pattern(LEN);
    uint64_t receipt;
    udx_bytes_t *frame;
    OK(udx_channel_write_frame(c.opened, NULL, 0, &receipt, TIMEOUT));
    EQ(receipt, 3);
    OK(udx_channel_acked_to(c.opened, receipt, TIMEOUT));
    OK(udx_channel_read_frame(c.accepted, &frame, 0));
    EQ(frame->len, 0);
    udx_bytes_free(frame);

    OK(udx_channel_write_frame(c.opened, data, LEN, NULL, TIMEOUT));
    EQ(udx_channel_written(c.opened), LEN + 6);
    EQ(udx_channel_written(c.accepted), 0);
    OK(udx_channel_read_frame(c.accepted, &frame, TIMEOUT));
    CHECK(frame->len == LEN && memcmp(frame->data, data, LEN) == 0);
    udx_bytes_free(frame);

    put(c.opened, "\x09");
    OK(udx_channel_acked(c.opened, TIMEOUT));
    OK(udx_channel_shutdown(c.opened, TIMEOUT));
    EQ(udx_channel_read_frame(c.accepted, &frame, TIMEOUT), UDX_ETRUNCATED);
    OK(udx_channel_shutdown(c.accepted, TIMEOUT));
    EQ(udx_channel_read_frame(c.opened, &frame, TIMEOUT), UDX_EOF);
    free(data);
    free_ends(c);
}

static void a_reset_ends_both_directions_with_its_code(void) {
    ends_t c = new_ends(p.a, p.b), other = new_ends(p.a, p.b);
    OK(udx_channel_reset(c.opened, UINT32_MAX));
    PEER_SAYS(read_byte(c.accepted, TIMEOUT), UDX_ECHANNELRESET, UINT32_MAX);
    CHECK(is_reason("", 0));
    PEER_SAYS(read_byte(c.opened, 0), UDX_EDESTROYED, 0);
    PEER_SAYS(write_until_failure(c.accepted), UDX_ECHANNELRESET, UINT32_MAX);
    EQ(udx_channel_write(c.opened, "x", 1, 0), UDX_EDESTROYED);
    put(other.opened, "unharmed");
    get(other.accepted, "unharmed");
    free_ends(c);
    free_ends(other);
}

static void each_direction_is_reset_with_a_code_of_its_own(void) {
    ends_t c = new_ends(p.a, p.b);
    OK(udx_channel_reset_writing(c.opened, 7));
    PEER_SAYS(read_byte(c.accepted, TIMEOUT), UDX_ECHANNELRESET, 7);
    put(c.accepted, "back");
    get(c.opened, "back");
    OK(udx_channel_reset_reading(c.opened, 8));
    PEER_SAYS(write_until_failure(c.accepted), UDX_ECHANNELRESET, 8);
    PEER_SAYS(read_byte(c.accepted, 0), UDX_ECHANNELRESET, 7);
    free_ends(c);

    c = new_ends(p.a, p.b);
    OK(udx_channel_reset_reading(c.opened, 9));
    PEER_SAYS(write_until_failure(c.accepted), UDX_ECHANNELRESET, 9);
    put(c.opened, "forth");
    get(c.accepted, "forth");
    free_ends(c);
}

static void freeing_with_data_unread_resets(void) {
    ends_t c = new_ends(p.a, p.b);
    put(c.opened, "unread");
    OK(udx_channel_acked(c.opened, TIMEOUT));
    udx_channel_free(c.accepted);
    PEER_SAYS(read_byte(c.opened, TIMEOUT), UDX_ECHANNELRESET, 0);
    udx_channel_free(c.opened);
}

static void each_side_numbers_its_own_and_keeps_its_settings(void) {
    ends_t first = new_ends(p.a, p.b), second = new_ends(p.a, p.b), back = new_ends(p.b, p.a);
    CHECK(udx_channel_number(first.opened) == 0 && udx_channel_number(back.opened) == 0);
    CHECK(udx_channel_number(second.opened) == 1 && udx_channel_number(second.accepted) == 1);
    EQ(udx_channel_is_opened_here(back.opened), 1);
    EQ(udx_channel_is_opened_here(back.accepted), 0);

    OK(udx_channel_set_weight(first.opened, 255));
    OK(udx_channel_set_weight(second.opened, 1));
    CHECK(udx_channel_weight(first.opened) == 255 && udx_channel_weight(second.opened) == 1);
    EQ(udx_channel_weight(first.accepted), 16);

    OK(udx_channel_set_user_data(first.opened, &p));
    CHECK(udx_channel_user_data(first.opened) == &p && !udx_channel_user_data(first.accepted));
    free_ends(first);
    free_ends(second);
    free_ends(back);
}

static void bad_input_changes_nothing(void) {
    ends_t c = new_ends(p.a, p.b);
    char byte;
    struct iovec parts[] = {{"x", 1}, {NULL, 1}};
    FAILS(udx_channel_set_weight(c.opened, 0), UDX_EINVAL, "weight is 0");
    FAILS(udx_channel_set_weight(c.opened, 257), UDX_EINVAL, "weight is 257");
    FAILS(udx_channel_set_weight(c.opened, -1), UDX_EINVAL, "weight is -1");
    FAILS(udx_channel_read(c.opened, NULL, 1, 0), UDX_EINVAL, "buffer is NULL");
    FAILS(udx_channel_read(c.opened, &byte, 0, 0), UDX_EINVAL, "capacity is 0");
    FAILS(udx_channel_read_chunk(c.opened, NULL, 0), UDX_EINVAL, "chunk is NULL");
    FAILS(udx_channel_read_frame(c.opened, NULL, 0), UDX_EINVAL, "frame is NULL");
    FAILS(udx_channel_write(c.opened, NULL, 1, 0), UDX_EINVAL, "data is NULL");
    FAILS(udx_channel_write(c.opened, "x", SIZE_MAX, 0), UDX_EINVAL, "length");
    EQ(udx_channel_writev(c.opened, parts, 2, 0), UDX_EINVAL);
    EQ(udx_channel_write_frame(c.opened, NULL, 1, NULL, 0), UDX_EINVAL);
    FAILS(udx_channel_acked_to(c.opened, 1, 0), UDX_EINVAL, "receipt is 1");
    FAILS(udx_channel_shutdown(c.opened, -2), UDX_EINVAL, "-2 ms");
    CHECK(udx_channel_weight(c.opened) == 16 && udx_channel_written(c.opened) == 0);
    put(c.opened, "whole");
    get(c.accepted, "whole");
    free_ends(c);
}

int main(void) {
    const udx_options_t modes[] = {DEFAULTS, NO_THREADS};
    for (int i = 0; i < 2; i++) {
        p = new_peers(modes[i], NULL);
        // First, since it counts from 0.
        each_side_numbers_its_own_and_keeps_its_settings();
        bytes_go_both_ways_and_each_direction_ends_by_itself();
        frames_arrive_whole_and_have_receipts();
        a_reset_ends_both_directions_with_its_code();
        each_direction_is_reset_with_a_code_of_its_own();
        freeing_with_data_unread_resets();
        bad_input_changes_nothing();
        free_pair(p);
    }
    return 0;
}
