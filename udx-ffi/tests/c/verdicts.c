// The firewall that answers later.

#include "check.h"

#include <semaphore.h>

static struct {
    udx_path_t from;
    uint64_t ticket;
    sem_t is_asked;
} question;

static void note(udx_stream_t *stream, const udx_path_t *from, uint64_t ticket, void *context) {
    CHECK(stream == context);
    question.from = *from, question.ticket = ticket;
    OK(sem_post(&question.is_asked));
}

// Datagrams and streams share the socket's queue, so all that was sent before has been screened.
static void settle(pair_t p) {
    struct sockaddr_storage to = addr_of(p.there);
    OK(udx_socket_send_to(p.here, NULL, 0, ADDR(to), 0, TIMEOUT));
    EQ(udx_socket_recv_from(p.there, NULL, 0, NULL, TIMEOUT), 0);
}

// Sends messages, since they are not sent again, and returns the ticket of the one question.
static uint64_t knock(pair_t p, const char *messages) {
    for (; *messages; messages++) OK(udx_stream_try_send_message(p.a, messages, 1));
    settle(p);
    OK(sem_trywait(&question.is_asked));
    EQ(sem_trywait(&question.is_asked), -1);
    return question.ticket;
}

static pair_t new_guarded_pair(udx_options_t mode) {
    pair_t p = new_unconnected_pair(mode);
    OK(udx_stream_set_deferred_firewall(p.b, note, p.b));
    join(p.a, p.here, 2, p.there);
    return p;
}

static void hear_message(udx_stream_t *stream, char expected) {
    char byte;
    EQ(udx_stream_recv_message(stream, &byte, 1, NULL, TIMEOUT), 1);
    EQ(byte, expected);
}

static void *let_in(void *stream) {
    OK(udx_stream_connect(stream, question.from.socket, 1, ADDR(question.from.remote_addr)));
    OK(udx_stream_judge(stream, question.ticket, UDX_ACCEPT));
    return NULL;
}

static void packets_wait_for_a_verdict_from_another_thread(udx_options_t mode) {
    pair_t p = new_guarded_pair(mode);
    char byte;
    knock(p, "ab");
    CHECK(question.from.socket == p.there && is_at(question.from.remote_addr, p.here));
    EQ(udx_stream_recv_message(p.b, &byte, 1, NULL, 0), UDX_EAGAIN);
    pthread_t judge = spawn(let_in, p.b);
    hear_message(p.b, 'a');
    hear_message(p.b, 'b');
    OK(pthread_join(judge, NULL));
    say(p.b, "welcome");
    hear(p.a, "welcome");
    free_pair(p);
}

static void a_refusal_drops_what_waits_and_a_ticket_works_once(void) {
    pair_t p = new_guarded_pair(DEFAULTS);
    uint64_t first = knock(p, "ab");
    FAILS(udx_stream_judge(p.b, first, 2), UDX_EINVAL, "verdict is 2");
    FAILS(udx_stream_judge(p.a, first, UDX_ACCEPT), UDX_ECANCELED, "no verdict");
    OK(udx_stream_judge(p.b, first, UDX_REFUSE));
    EQ(stats_of(p.b).refused_packets, 2);

    uint64_t second = knock(p, "c");
    EQ(udx_stream_judge(p.b, first, UDX_ACCEPT), UDX_ECANCELED);
    OK(udx_stream_set_deferred_firewall(p.b, NULL, NULL));
    OK(udx_stream_judge(p.b, second, UDX_ACCEPT));
    hear_message(p.b, 'c');
    free_pair(p);
}

static void accept_now(udx_stream_t *stream, const udx_path_t *from, uint64_t ticket, void *p) {
    CHECK(from->socket == ((pair_t *)p)->there);
    OK(udx_stream_judge(stream, ticket, UDX_ACCEPT));
}

static int refuse(udx_stream_t *stream, const udx_path_t *from, void *context) {
    (void)stream, (void)from, (void)context;
    return UDX_REFUSE;
}

static void the_hook_may_judge_and_each_kind_replaces_the_other(void) {
    pair_t p = new_guarded_pair(DEFAULTS);
    OK(udx_stream_set_firewall(p.b, refuse, NULL));
    OK(udx_stream_try_send_message(p.a, "a", 1));
    settle(p);
    EQ(sem_trywait(&question.is_asked), -1);
    OK(udx_stream_set_deferred_firewall(p.b, accept_now, &p));
    OK(udx_stream_try_send_message(p.a, "b", 1));
    hear_message(p.b, 'b');
    free_pair(p);
}

static void a_verdict_does_nothing_to_a_closed_stream(void) {
    pair_t p = new_guarded_pair(DEFAULTS);
    char byte;
    uint64_t ticket = knock(p, "a");
    OK(udx_shutdown(p.udx));
    OK(udx_stream_judge(p.b, ticket, UDX_ACCEPT));
    EQ(udx_stream_recv_message(p.b, &byte, 1, NULL, 0), UDX_ESHUTDOWN);
    free_pair(p);
}

// The leak check at the exit is the rest of this test.
static void sources_that_are_never_judged_are_bounded_and_go_with_the_stream(void) {
    const uint8_t for_stream_2[20] = {255, 1, 0, 0, 2};
    pair_t p = new_guarded_pair(DEFAULTS);
    struct sockaddr_storage to = addr_of(p.there);
    udx_socket_t *sources[20];
    for (int i = 0; i < 20; i++) {
        sources[i] = new_socket(p.udx);
        OK(udx_socket_send_to(sources[i], for_stream_2, 20, ADDR(to), 0, TIMEOUT));
    }
    settle(p);
    int questions = 0;
    while (sem_trywait(&question.is_asked) == 0) questions++;
    EQ(questions, 16);
    for (int i = 0; i < 20; i++) udx_socket_free(sources[i]);
    free_pair(p);
}

int main(void) {
    OK(sem_init(&question.is_asked, 0, 0));
    sources_that_are_never_judged_are_bounded_and_go_with_the_stream();
    packets_wait_for_a_verdict_from_another_thread(DEFAULTS);
    packets_wait_for_a_verdict_from_another_thread(NO_THREADS);
    a_refusal_drops_what_waits_and_a_ticket_works_once();
    the_hook_may_judge_and_each_kind_replaces_the_other();
    a_verdict_does_nothing_to_a_closed_stream();
    return 0;
}
