#include "check.h"

static void only_a_call_that_would_wait_brings_an_event(void) {
    pair_t p = new_pair();
    udx_ready_t ready = {.size = sizeof ready};
    char byte;
    say(p.a, "1");
    OK(udx_stream_acked(p.a, TIMEOUT));
    EQ(udx_poll(p.udx, &ready, 1), UDX_EAGAIN);
    CHECK(!is_readable(p.udx, 0));

    OK(udx_stream_set_user_data(p.b, &p));
    hear(p.b, "1");
    EQ(udx_stream_read(p.b, &byte, 1, 0), UDX_EAGAIN);
    say(p.a, "2");
    CHECK(is_readable(p.udx, TIMEOUT) && is_readable(p.udx, 0));
    OK(udx_poll(p.udx, &ready, 0));
    CHECK(ready.handle == p.b && ready.user_data == &p && ready.kind == UDX_HANDLE_STREAM);
    EQ(ready.flags, UDX_READY_READ);
    CHECK(!is_readable(p.udx, 0));
    EQ(udx_stream_read(p.b, &byte, 1, 0), 1);
    free_pair(p);
}

static void an_event_takes_nothing_from_the_call_that_it_announces(void) {
    pair_t p = new_pair();
    struct sockaddr_storage to = addr_of(p.there);
    udx_event_t event = next_event(p.b, UDX_EVENT_CONNECTED);
    char byte;
    for (char round = 0; round < 3; round++) {
        EQ(udx_socket_recv_from(p.there, &byte, 1, NULL, 0), UDX_EAGAIN);
        OK(udx_socket_try_send_to(p.here, &round, 1, ADDR(to), 0));
        EQ(await_ready(p.udx, p.there, UDX_READY_READ).kind, UDX_HANDLE_SOCKET);
        CHECK(udx_socket_recv_from(p.there, &byte, 1, NULL, 0) == 1 && byte == round);

        EQ(udx_stream_recv_message(p.b, &byte, 1, NULL, 0), UDX_EAGAIN);
        OK(udx_stream_try_send_message(p.a, &round, 1));
        await_ready(p.udx, p.b, UDX_READY_RECV_MESSAGE);
        CHECK(udx_stream_recv_message(p.b, &byte, 1, NULL, 0) == 1 && byte == round);
    }
    EQ(udx_stream_next_event(p.b, &event, 0), UDX_EAGAIN);
    OK(udx_stream_destroy(p.a));
    await_ready(p.udx, p.b, UDX_READY_EVENT);
    OK(udx_stream_next_event(p.b, &event, 0));
    EQ(event.kind, UDX_EVENT_CLOSED);
    free_pair(p);
}

// The second receipt cannot be acknowledged, since the peer has no room and does not read.
static void waiting_for_a_later_receipt_does_not_hide_an_earlier_one(void) {
    enum { LEN = 1 << 20 };
    pair_t p = new_unconnected_pair((udx_options_t){.stream_receive_limit = 64 << 10});
    uint8_t *data = new_pattern(LEN);
    join(p.a, p.here, 2, p.there);
    OK(udx_stream_write_frame(p.a, data, LEN, NULL, 0));
    EQ(udx_stream_acked_to(p.a, 1, 0), UDX_EAGAIN);
    EQ(udx_stream_acked_to(p.a, LEN, 0), UDX_EAGAIN);
    join(p.b, p.there, 1, p.here);
    await_ready(p.udx, p.a, UDX_READY_ACKED);
    OK(udx_stream_acked_to(p.a, 1, 0));
    EQ(udx_stream_acked(p.a, 0), UDX_EAGAIN);
    free(data);
    free_pair(p);
}

static void freeing_a_handle_withdraws_its_event(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    udx_ready_t ready = {.size = sizeof ready};
    EQ(udx_stream_closed(p.a, 0), UDX_EAGAIN);
    EQ(udx_stream_closed(p.b, 0), UDX_EAGAIN);
    OK(udx_stream_destroy(p.a));
    CHECK(is_readable(p.udx, 0));
    udx_stream_free(p.a);
    udx_stream_free(p.b);
    p.a = p.b = NULL;
    CHECK(!is_readable(p.udx, 0));
    EQ(udx_poll(p.udx, &ready, 0), UDX_EAGAIN);
    free_pair(p);
}

static void a_handle_that_is_always_ready_does_not_starve_another(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    udx_socket_t *sockets[] = {p.here, p.there};
    udx_ready_t ready = {.size = sizeof ready};
    void *last = NULL;
    for (int round = 0; round < 4; round++) {
        for (int i = 0; i < 2; i++) {
            udx_stream_t *stream = new_stream(p.udx, 100 + 2 * round + i);
            EQ(udx_socket_busy(sockets[i], 0), UDX_EAGAIN);
            join(stream, sockets[i], 9, p.here);
            OK(udx_stream_destroy(stream));
            udx_stream_free(stream);
        }
        OK(udx_poll(p.udx, &ready, 0));
        CHECK(ready.handle != last);
        last = ready.handle;
    }
    free_pair(p);
}

enum { ENDS = 2000, LEN = 40000 };

struct end {
    udx_stream_t *stream;
    size_t written, read;
};

// Makes only the calls that `flags` names, so a lost event stalls the test. Returns whether the
// end is finished and freed.
static bool serve(struct end *end, uint32_t flags, const uint8_t *data) {
    ssize_t result;
    if (flags & UDX_READY_WRITE) {
        if (end->written < LEN) {
            result = udx_stream_write(end->stream, data + end->written, LEN - end->written, 0);
            CHECK(result > 0 || result == UDX_EAGAIN);
            end->written += result > 0 ? result : 0;
        }
        result = end->written == LEN ? udx_stream_shutdown(end->stream, 0) : 0;
        CHECK(result == 0 || result == UDX_EAGAIN);
    }
    if (flags & UDX_READY_READ) {
        uint8_t buffer[4096];
        while ((result = udx_stream_read(end->stream, buffer, sizeof buffer, 0)) > 0) {
            CHECK(end->read + result <= LEN && memcmp(buffer, data + end->read, result) == 0);
            end->read += result;
        }
        CHECK(result == UDX_EAGAIN || (result == 0 && end->read == LEN));
    }
    if (!(flags & UDX_READY_CLOSED) || (result = udx_stream_closed(end->stream, 0)) == UDX_EAGAIN)
        return false;
    OK(result);
    if (end->read < LEN) serve(end, UDX_READY_READ, data);
    EQ(end->read, LEN);
    udx_stream_free(end->stream);
    return true;
}

static void one_thread_serves_thousands_of_streams_from_one_descriptor(void) {
    static struct end ends[ENDS];
    udx_options_t options = {.stream_send_limit = 16 << 10, .timeout_ms = 2 * TIMEOUT};
    pair_t p = new_unconnected_pair(options);
    udx_socket_t *sockets[] = {p.here, p.there};
    uint8_t *data = new_pattern(LEN);
    for (int i = 0; i < ENDS; i++) {
        ends[i].stream = new_stream(p.udx, 100 + i);
        OK(udx_stream_set_user_data(ends[i].stream, &ends[i]));
        join(ends[i].stream, sockets[i % 2], 100 + (i ^ 1), sockets[1 - i % 2]);
    }
    int open = ENDS;
    for (int i = 0; i < ENDS; i++) open -= serve(&ends[i], UINT32_MAX, data);
    while (open > 0) {
        udx_ready_t ready = {.size = sizeof ready};
        CHECK(is_readable(p.udx, TIMEOUT));
        while (udx_poll(p.udx, &ready, 0) == UDX_OK)
            open -= serve(ready.user_data, ready.flags, data);
    }
    free(data);
    free_pair(p);
}

int main(void) {
    only_a_call_that_would_wait_brings_an_event();
    an_event_takes_nothing_from_the_call_that_it_announces();
    waiting_for_a_later_receipt_does_not_hide_an_earlier_one();
    freeing_a_handle_withdraws_its_event();
    a_handle_that_is_always_ready_does_not_starve_another();
    one_thread_serves_thousands_of_streams_from_one_descriptor();
    return 0;
}
