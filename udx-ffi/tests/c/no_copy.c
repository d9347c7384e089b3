// Writes without a copy. A release frees its bytes, so AddressSanitizer sees one that comes early,
// twice or never.

#include "check.h"

#include <semaphore.h>

enum { LEN = 1 << 20 };

static udx_options_t mode;
static sem_t released;

static int count_released(void) {
    int count;
    OK(sem_getvalue(&released, &count));
    return count;
}

// The calls take the locks of the engine and of the stream, and so hang if either is held.
static void release(const void *data, size_t len, void *stream) {
    char byte;
    CHECK(len == 0 || ((const uint8_t *)data)[len - 1] == pattern(len - 1));
    if (stream) {
        CHECK(udx_stream_written(stream) >= (int64_t)len);
        CHECK(udx_stream_write(stream, NULL, 0, 0) <= 0);
        EQ(udx_stream_read(stream, &byte, 1, 1), UDX_EDEADLOCK);
    }
    free((void *)data);
    OK(sem_post(&released));
}

static uint64_t lend(udx_stream_t *stream, size_t len, udx_stream_t *context) {
    uint64_t receipt;
    OK(udx_stream_write_no_copy(stream, new_pattern(len), len, release, context, &receipt, 0));
    return receipt;
}

// Its peer never answers.
static pair_t new_unheard_pair(void) {
    pair_t p = new_unconnected_pair(mode);
    join(p.a, p.here, 2, p.there);
    return p;
}

static void the_bytes_are_released_once_they_are_acknowledged(void) {
    pair_t p = new_unheard_pair();
    EQ(lend(p.a, LEN, p.a), LEN);
    EQ(udx_stream_acked(p.a, 5), UDX_EAGAIN);
    EQ(count_released(), 0);
    join(p.b, p.there, 1, p.here);
    hear_pattern(p.b, LEN);
    OK(udx_stream_acked_to(p.a, LEN, TIMEOUT));
    OK(sem_wait(&released));
    free_pair(p);
}

static void the_bytes_are_not_copied(void) {
    pair_t p = new_pair_with(NO_THREADS);
    static char text[8192] = "before";
    OK(udx_stream_write_no_copy(p.a, text, sizeof text, NULL, NULL, NULL, 0));
    // A program must not do this. Without threads, nothing has read them yet.
    strcpy(text, "after");
    hear(p.b, "after");
    free_pair(p);
}

static void a_short_write_is_released_before_it_returns(void) {
    pair_t p = new_pair_with(mode);
    EQ(lend(p.a, 0, p.a), 0);
    OK(sem_trywait(&released));
    EQ(lend(p.a, 4095, p.a), 4095);
    OK(sem_trywait(&released));
    hear_pattern(p.b, 4095);
    free_pair(p);
}

static void a_write_that_fails_releases_nothing(void) {
    pair_t p = new_unheard_pair();
    uint8_t *data = new_pattern(LEN);
    EQ(udx_stream_write_no_copy(p.b, data, LEN, release, NULL, NULL, 0), UDX_ENOTCONN);
    FAILS(udx_stream_write_no_copy(p.a, NULL, 1, release, NULL, NULL, 0), UDX_EINVAL, "data");
    EQ(udx_stream_write_no_copy(p.a, data, LEN, release, NULL, NULL, -2), UDX_EINVAL);
    OK(udx_stream_write_no_copy(p.a, data, LEN, NULL, NULL, NULL, 0));
    EQ(udx_stream_write_no_copy(p.a, data, LEN, release, NULL, NULL, 0), UDX_EAGAIN);
    EQ(udx_stream_written(p.a), LEN);
    OK(udx_stream_destroy(p.a));
    await_ready(p.udx, p.a, UDX_READY_WRITE);
    EQ(udx_stream_write_no_copy(p.a, data, LEN, release, NULL, NULL, 0), UDX_EDESTROYED);
    free_pair(p);
    EQ(count_released(), 0);
    free(data);
}

static void destroy(pair_t *p) { OK(udx_stream_destroy(p->a)); }

static void shut_down(pair_t *p) { OK(udx_shutdown(p->udx)); }

static void time_out(pair_t *p) {
    OK(udx_stream_set_timeout(p->a, 20));
    EQ(udx_stream_closed(p->a, TIMEOUT), UDX_ETIMEDOUT);
}

static void reset(pair_t *p) {
    join(p->b, p->there, 1, p->here);
    OK(udx_stream_destroy(p->b));
    EQ(udx_stream_closed(p->a, TIMEOUT), UDX_ERESET);
}

static void a_stream_that_dies_releases_its_bytes(void) {
    void (*const deaths[])(pair_t *) = {destroy, shut_down, time_out, reset};
    for (int i = 0; i < 4; i++) {
        pair_t p = new_unheard_pair();
        lend(p.a, LEN, p.a);
        deaths[i](&p);
        OK(sem_wait(&released));
        free_pair(p);
    }
}

static void a_freed_stream_keeps_its_bytes_until_the_udx_is_freed(void) {
    pair_t p = new_unheard_pair();
    lend(p.a, LEN, NULL);
    udx_stream_free(p.a);
    EQ(count_released(), 0);
    udx_free(p.udx);
    OK(sem_trywait(&released));
    p.a = NULL, p.udx = NULL;
    free_pair(p);
}

static int links_left;

static void write_next(const void *data, size_t len, void *stream) {
    if (--links_left > 0)
        OK(udx_stream_write_no_copy(stream, data, len, write_next, stream, NULL, 0));
}

// It would overflow the stack if each ran inside the last.
static void a_release_may_write_the_next(void) {
    pair_t p = new_unheard_pair();
    links_left = 20000;
    OK(udx_stream_write_no_copy(p.a, "", 0, write_next, p.a, NULL, 0));
    EQ(links_left, 0);
    free_pair(p);
}

static void shut_down_writing(const void *data, size_t len, void *stream) {
    free((void *)data);
    EQ(len, LEN);
    int result = udx_stream_shutdown(stream, 0);
    CHECK(result == UDX_EAGAIN || result == UDX_OK);
}

static void a_call_that_waits_does_not_hold_a_release_back(void) {
    pair_t p = new_pair_with(mode);
    OK(udx_stream_shutdown(p.b, TIMEOUT));
    OK(udx_stream_write_no_copy(p.a, new_pattern(LEN), LEN, shut_down_writing, p.a, NULL, 0));
    OK(udx_stream_closed(p.b, TIMEOUT));
    hear_pattern(p.b, LEN);
    free_pair(p);
}

int main(void) {
    OK(sem_init(&released, 0, 0));
    the_bytes_are_not_copied();
    for (int i = 0; i < 2; i++) {
        mode = i ? NO_THREADS : DEFAULTS;
        the_bytes_are_released_once_they_are_acknowledged();
        a_short_write_is_released_before_it_returns();
        a_write_that_fails_releases_nothing();
        a_stream_that_dies_releases_its_bytes();
        a_freed_stream_keeps_its_bytes_until_the_udx_is_freed();
        a_release_may_write_the_next();
        a_call_that_waits_does_not_hold_a_release_back();
    }
    EQ(count_released(), 0);
    return 0;
}
