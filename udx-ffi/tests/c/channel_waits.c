// Channels in an event loop and under threads, and their handles freed in every order.

#include "channels.h"

enum { LEN = 200000, CHANNELS = 40, MAX_FDS = 8 };

static udx_options_t mode;
static uint8_t *data;

// With no threads this is the program's own loop. A wait that nothing ends fails the test.
static udx_ready_t next_ready(udx_t *udx) {
    udx_ready_t ready = {.size = sizeof ready};
    while (udx_poll(udx, &ready, 0) == UDX_EAGAIN) {
        if (!(mode.flags & UDX_OPTION_NO_THREADS)) {
            CHECK(is_readable(udx, TIMEOUT));
            continue;
        }
        struct pollfd fds[MAX_FDS];
        int timeout_ms;
        ssize_t count = udx_prepare(udx, fds, MAX_FDS, &timeout_ms);
        CHECK(count > 0);
        CHECK(poll(fds, count, timeout_ms < 0 ? TIMEOUT : timeout_ms) > 0 || timeout_ms >= 0);
        OK(udx_step(udx, fds, count));
    }
    return ready;
}

typedef struct {
    udx_channel_t *channel;
    size_t offset;
} job_t;

// Each of these two goes on until a call would wait, and returns whether its job is done.
static bool send_some(job_t *job) {
    if (job->offset < LEN) {
        ssize_t len = udx_channel_write(job->channel, data + job->offset, LEN - job->offset, 0);
        CHECK(len > 0 || len == UDX_EAGAIN);
        if (len < 0 || (job->offset += len) < LEN) return false;
    }
    int result = udx_channel_shutdown(job->channel, 0);
    CHECK(result == UDX_OK || result == UDX_EAGAIN);
    return result == UDX_OK;
}

static bool receive_some(job_t *job) {
    uint8_t buffer[10000];
    ssize_t len;
    for (; (len = udx_channel_read(job->channel, buffer, sizeof buffer, 0)) > 0; job->offset += len)
        CHECK(job->offset + len <= LEN && memcmp(buffer, data + job->offset, len) == 0);
    CHECK(len == UDX_EAGAIN || (len == 0 && job->offset == LEN));
    return len == 0;
}

static int advance(job_t *job, uint32_t flags) {
    bool is_done = udx_channel_is_opened_here(job->channel)
                       ? (flags & UDX_READY_WRITE) && send_some(job)
                       : (flags & UDX_READY_READ) && receive_some(job);
    if (is_done) udx_channel_free(job->channel);
    return is_done;
}

// Starts a job on each channel that `take` gives, and returns how many of them are done already.
static int start_jobs(int (*take)(udx_stream_t *, udx_channel_t **, int), udx_stream_t *stream,
                      job_t *jobs, int *count) {
    int done = 0;
    while (*count < CHANNELS) {
        job_t *job = &jobs[*count];
        int result = take(stream, &job->channel, 0);
        if (result == UDX_EAGAIN) break;
        OK(result);
        EQ(udx_channel_number(job->channel), (*count)++);
        OK(udx_channel_set_user_data(job->channel, job));
        done += advance(job, UDX_READY_READ | UDX_READY_WRITE);
    }
    return done;
}

// The limits are the least, so that each kind of call has to wait for its event.
static void a_loop_misses_no_event(void) {
    pair_t p = new_peers(mode, &LEAST);
    job_t sends[CHANNELS] = {{0}}, receives[CHANNELS] = {{0}};
    int opened = 0, accepted = 0;
    int done = start_jobs(udx_stream_accept_channel, p.b, receives, &accepted);
    done += start_jobs(udx_stream_open_channel, p.a, sends, &opened);
    EQ(opened, 16);
    while (done < 2 * CHANNELS) {
        udx_ready_t ready = next_ready(p.udx);
        if (ready.kind == UDX_HANDLE_CHANNEL) {
            CHECK(((job_t *)ready.user_data)->channel == ready.handle);
            done += advance(ready.user_data, ready.flags);
        } else if (ready.handle == p.a && (ready.flags & UDX_READY_WRITE)) {
            done += start_jobs(udx_stream_open_channel, p.a, sends, &opened);
        } else if (ready.handle == p.b && (ready.flags & UDX_READY_READ)) {
            done += start_jobs(udx_stream_accept_channel, p.b, receives, &accepted);
        }
    }
    free_pair(p);
}

static void an_acknowledgement_and_a_close_have_their_events(void) {
    pair_t p = new_unconnected_pair(mode);
    udx_channel_t *channel;
    join(p.a, p.here, 2, p.there);
    OK(udx_stream_start_channels(p.a, NULL));
    OK(udx_stream_open_channel(p.a, &channel, 0));
    put(channel, "unheard");
    EQ(udx_channel_acked(channel, 0), UDX_EAGAIN);
    EQ(udx_channel_acked_to(channel, 7, 2), UDX_EAGAIN);
    join(p.b, p.there, 1, p.here);
    OK(udx_stream_start_channels(p.b, NULL));
    await_ready(p.udx, channel, UDX_READY_ACKED);
    OK(udx_channel_acked(channel, TIMEOUT));
    udx_channel_free(channel);
    free_pair(p);

    // The peer cannot answer a close until it speaks channels.
    p = new_unconnected_pair(mode);
    join(p.a, p.here, 2, p.there);
    join(p.b, p.there, 1, p.here);
    OK(udx_stream_start_channels(p.a, NULL));
    EQ(udx_stream_close_channels(p.a, 0, NULL, 0, 0), UDX_EAGAIN);
    OK(udx_stream_start_channels(p.b, NULL));
    int status;
    do await_ready(p.udx, p.a, UDX_READY_CLOSED);
    while ((status = udx_stream_close_channels(p.a, 0, NULL, 0, 0)) == UDX_EAGAIN);
    OK(status);
    free_pair(p);
}

static void a_change_on_this_side_keeps_the_promise_of_an_event(void) {
    pair_t p = new_pair_with(mode);
    char byte;
    EQ(udx_stream_read(p.a, &byte, 1, 0), UDX_EAGAIN);
    OK(udx_stream_start_channels(p.a, NULL));
    await_ready(p.udx, p.a, UDX_READY_READ);
    OK(udx_stream_start_channels(p.b, NULL));

    ends_t c = new_ends(p.a, p.b);
    EQ(read_byte(c.opened, 0), UDX_EAGAIN);
    OK(udx_channel_reset(c.opened, 0));
    CHECK(is_readable(p.udx, 0));
    free_ends(c);
    udx_ready_t ready = {.size = sizeof ready};
    EQ(udx_poll(p.udx, &ready, 0), UDX_EAGAIN);
    free_pair(p);
}

// The peer never answers, so nothing but the shutdown can bring the event.
static void a_shutdown_ends_the_wait_for_room_at_once(void) {
    pair_t p = new_unconnected_pair(mode);
    udx_channel_t *channel;
    udx_ready_t ready = {.size = sizeof ready};
    join(p.a, p.here, 2, p.there);
    OK(udx_stream_start_channels(p.a, NULL));
    OK(udx_stream_open_channel(p.a, &channel, 0));
    do {
        while (udx_channel_write(channel, data, LEN, 0) > 0) {}
    } while (udx_poll(p.udx, &ready, 0) == UDX_OK);
    EQ(udx_channel_shutdown(channel, 0), UDX_EAGAIN);
    OK(udx_poll(p.udx, &ready, 0));
    CHECK(ready.handle == channel && ready.flags == UDX_READY_WRITE);
    EQ(udx_channel_write(channel, data, LEN, 0), UDX_EPIPE);
    udx_channel_free(channel);
    free_pair(p);
}

static void *write_all(void *channel) {
    return (void *)(intptr_t)udx_channel_write(channel, data, LEN, TIMEOUT);
}

static ssize_t result_of(pthread_t thread) {
    void *result;
    OK(pthread_join(thread, &result));
    return (intptr_t)result;
}

static void a_write_that_waits_is_woken(void) {
    const int results[] = {LEN, UDX_EPIPE, UDX_EDESTROYED, UDX_ECANCELED, UDX_ESHUTDOWN};
    for (int i = 0; i < 5; i++) {
        pair_t p = new_peers(mode, &LEAST);
        ends_t c = new_ends(p.a, p.b);
        pthread_t writer = spawn(write_all, c.opened);
        // The call has begun, and cannot end while so much is unread.
        EQ(read_byte(c.accepted, TIMEOUT), 1);
        switch (results[i]) {
        case UDX_EPIPE: OK(udx_channel_shutdown(c.opened, TIMEOUT)); break;
        case UDX_EDESTROYED: OK(udx_channel_reset(c.opened, 0)); break;
        case UDX_ECANCELED: udx_channel_free(c.opened), c.opened = NULL; break;
        case UDX_ESHUTDOWN: OK(udx_shutdown(p.udx)); break;
        default:
            for (ssize_t left = LEN - 1, len; left > 0; left -= len) {
                char buffer[10000];
                CHECK((len = udx_channel_read(c.accepted, buffer, sizeof buffer, TIMEOUT)) > 0);
            }
        }
        EQ(result_of(writer), results[i]);
        free_ends(c);
        free_pair(p);
    }
}

// The peer may have been first.
static bool is_over(ssize_t result) {
    return result == UDX_ESHUTDOWN || result == UDX_ERESET || result == UDX_ECHANNELRESET ||
           result == UDX_EPEERCLOSED;
}

// Each order of the two ends, their two streams and the udx_t, with data unread and in flight.
static void handles_are_freed_in_every_order(void) {
    for (int order = 0; order < 120; order++) {
        pair_t p = new_peers(mode, NULL);
        ends_t c = new_ends(p.a, p.b);
        udx_channel_t *unaccepted;
        OK(udx_stream_open_channel(p.a, &unaccepted, 0));
        udx_channel_free(unaccepted);
        EQ(read_byte(c.opened, 0), UDX_EAGAIN);
        CHECK(udx_channel_write(c.opened, data, LEN, 0) > 0);
        int left[] = {0, 1, 2, 3, 4};
        for (int count = 5, rest = order; count > 0; rest /= count--) {
            switch (left[rest % count]) {
            case 0: udx_channel_free(c.opened), c.opened = NULL; break;
            case 1: udx_channel_free(c.accepted), c.accepted = NULL; break;
            case 2: udx_stream_free(p.a), p.a = NULL; break;
            case 3: udx_stream_free(p.b), p.b = NULL; break;
            case 4: udx_free(p.udx), p.udx = NULL; break;
            }
            left[rest % count] = left[count - 1];
            if (c.opened) {
                OK(udx_channel_set_weight(c.opened, 3));
                EQ(udx_channel_number(c.opened), 0);
                CHECK(udx_channel_weight(c.opened) > 0 && udx_channel_written(c.opened) > 0);
                if (!p.udx) CHECK(is_over(udx_channel_write(c.opened, "x", 1, TIMEOUT)));
            }
            if (c.accepted && !p.udx) OK(udx_channel_reset(c.accepted, 1));
            if (p.a && !p.udx) {
                CHECK(is_over(udx_stream_open_channel(p.a, &unaccepted, TIMEOUT)));
                CHECK(udx_stream_close_channels(p.a, 0, NULL, 0, TIMEOUT) != UDX_EINTERNAL);
            }
        }
        free_pair(p);
    }
}

int main(void) {
    const udx_options_t modes[] = {DEFAULTS, NO_THREADS};
    data = new_pattern(LEN);
    for (int i = 0; i < 2; i++) {
        mode = modes[i];
        a_loop_misses_no_event();
        an_acknowledgement_and_a_close_have_their_events();
        a_change_on_this_side_keeps_the_promise_of_an_event();
        a_shutdown_ends_the_wait_for_room_at_once();
        a_write_that_waits_is_woken();
        handles_are_freed_in_every_order();
    }
    free(data);
    return 0;
}
