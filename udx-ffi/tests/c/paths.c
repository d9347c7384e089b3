// The firewall, moves and relays.

#include "check.h"

#include <semaphore.h>
#include <signal.h>

static int connect_to_first_source(udx_stream_t *stream, const udx_path_t *from, void *context) {
    pair_t *p = context;
    char byte;
    sigset_t blocked;
    CHECK(stream == p->b && from->socket == p->there && is_at(from->remote_addr, p->here));
    OK(pthread_sigmask(SIG_BLOCK, NULL, &blocked));
    CHECK(sigismember(&blocked, SIGINT) && !sigismember(&blocked, SIGSEGV));

    FAILS(udx_stream_read(stream, &byte, 1, UDX_FOREVER), UDX_EDEADLOCK, "timeout of 0");
    EQ(udx_socket_close(from->socket, 1), UDX_EDEADLOCK);
    EQ(udx_lookup(p->udx, "localhost:1", NULL, NULL, 0, 1), UDX_EDEADLOCK);
    EQ(udx_stream_read(stream, &byte, 1, 0), UDX_EAGAIN);
    OK(udx_stream_connect(stream, from->socket, 1, ADDR(from->remote_addr)));
    EQ(udx_stream_write(stream, "welcome", 7, 0), 7);
    // More than tokio lets one task do at a go.
    for (int i = 0; i < 200; i++) OK(udx_stream_send_message(stream, NULL, 0, 0));
    OK(udx_stream_set_firewall(stream, NULL, NULL));
    return UDX_ACCEPT;
}

static void a_hook_may_connect_but_not_block(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    OK(udx_stream_set_firewall(p.b, connect_to_first_source, &p));
    join(p.a, p.here, 2, p.there);
    say(p.a, "knock");
    hear(p.b, "knock");
    hear(p.a, "welcome");
    CHECK(is_at(next_event(p.b, UDX_EVENT_PATH_ACCEPTED).path.remote_addr, p.here));

    sigset_t blocked;
    OK(pthread_sigmask(SIG_BLOCK, NULL, &blocked));
    CHECK(!sigismember(&blocked, SIGINT));
    free_pair(p);
}

// Refuses with an answer that means nothing, then in the proper way, then accepts.
static int relent(udx_stream_t *stream, const udx_path_t *from, void *context) {
    static const int ANSWERS[] = {42, UDX_REFUSE};
    int *calls = context;
    (void)stream, (void)from;
    return *calls < 2 ? ANSWERS[(*calls)++] : UDX_ACCEPT;
}

static void only_accept_accepts(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    int calls = 0;
    char byte;
    OK(udx_stream_set_firewall(p.b, relent, &calls));
    join(p.a, p.here, 2, p.there);
    for (const char *text = "abc"; *text; text++) OK(udx_stream_try_send_message(p.a, text, 1));
    EQ(udx_stream_recv_message(p.b, &byte, 1, NULL, TIMEOUT), 1);
    EQ(byte, 'c');
    EQ(stats_of(p.b).refused_packets, 2);
    free_pair(p);
}

static sem_t in_hook;

static int dawdle(udx_stream_t *stream, const udx_path_t *from, void *has_returned) {
    OK(sem_post(&in_hook));
    poll(NULL, 0, 100);
    EQ(udx_stream_id(stream), 2);
    CHECK(from->socket == NULL || udx_socket_is_idle(from->socket) == 1);
    *(bool *)has_returned = true;
    return UDX_REFUSE;
}

static void freeing_a_stream_waits_for_its_hook(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    bool has_returned = false;
    OK(udx_stream_set_firewall(p.b, dawdle, &has_returned));
    join(p.a, p.here, 2, p.there);
    OK(udx_stream_try_send_message(p.a, "x", 1));
    OK(sem_wait(&in_hook));
    udx_socket_free(p.there);
    udx_stream_free(p.b);
    CHECK(has_returned);
    p.there = NULL, p.b = NULL;
    free_pair(p);
}

static bool has_shut_down;

static int free_stream_and_socket(udx_stream_t *stream, const udx_path_t *from, void *udx) {
    udx_stream_free(stream);
    udx_socket_free(from->socket);
    OK(udx_shutdown(udx));
    OK(sem_post(&in_hook));
    poll(NULL, 0, 100);
    has_shut_down = true;
    return UDX_ACCEPT;
}

static void a_hook_may_free_its_handles_and_shut_down(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    OK(udx_stream_set_firewall(p.b, free_stream_and_socket, p.udx));
    join(p.a, p.here, 2, p.there);
    OK(udx_stream_try_send_message(p.a, "x", 1));
    OK(sem_wait(&in_hook));
    EQ(udx_stream_closed(p.a, 0), UDX_ESHUTDOWN);
    OK(udx_shutdown(p.udx));
    CHECK(has_shut_down);
    p.there = NULL, p.b = NULL;
    free_pair(p);
}

static int follow(udx_stream_t *stream, const udx_path_t *from, void *context) {
    (void)context;
    OK(udx_stream_change_remote(stream, from->socket, 1, ADDR(from->remote_addr), NULL));
    return UDX_ACCEPT;
}

static void a_stream_moves_and_its_peer_follows(void) {
    enum { HALF = 1 << 20 };
    pair_t p = new_pair();
    udx_socket_t *elsewhere = new_socket(p.udx), *socket;
    struct sockaddr_storage remote = addr_of(p.there);
    uint8_t *data = new_pattern(2 * HALF);
    uint64_t receipt;
    OK(udx_stream_set_firewall(p.b, follow, NULL));
    EQ(udx_stream_write(p.a, data, HALF, TIMEOUT), HALF);
    OK(udx_stream_change_remote(p.a, elsewhere, 2, ADDR(remote), &receipt));
    EQ(udx_stream_write(p.a, data + HALF, HALF, TIMEOUT), HALF);
    hear_pattern(p.b, 2 * HALF);
    EQ(receipt, HALF);
    OK(udx_stream_acked_to(p.a, receipt, TIMEOUT));
    CHECK(next_event(p.a, UDX_EVENT_REMOTE_CHANGED).path.socket == elsewhere);
    CHECK(is_at(next_event(p.b, UDX_EVENT_REMOTE_CHANGED).path.remote_addr, elsewhere));
    OK(udx_socket_idle(p.here, TIMEOUT));

    udx_socket_free(elsewhere);
    OK(udx_stream_socket(p.a, &socket));
    CHECK(socket == NULL);
    free(data);
    free_pair(p);
}

static void a_transfer_crosses_a_relay(void) {
    enum { LEN = 4 << 20 };
    pair_t p = new_unconnected_pair(DEFAULTS);
    udx_t *middle = new_udx(DEFAULTS);
    udx_socket_t *relay = new_socket(middle);
    udx_stream_t *to_a = new_stream(middle, 10), *to_b = new_stream(middle, 20);
    EQ(udx_stream_relay_to(to_a, to_a), UDX_ERELAYCYCLE);
    FAILS(udx_stream_relay_to(to_a, p.a), UDX_EINVAL, "another");
    OK(udx_stream_relay_to(to_a, to_b));
    OK(udx_stream_relay_to(to_b, to_a));
    join(to_a, relay, 1, p.here);
    join(to_b, relay, 2, p.there);
    join(p.a, p.here, 10, relay);
    join(p.b, p.there, 20, relay);
    EQ(udx_stream_write(to_a, "x", 1, 0), UDX_ERELAYCONFLICT);

    uint8_t *data = new_pattern(LEN);
    EQ(udx_stream_write(p.a, data, LEN, TIMEOUT), LEN);
    hear_pattern(p.b, LEN);
    say(p.b, "thanks");
    hear(p.a, "thanks");
    CHECK(stats_of(to_a).traffic.bytes_received > LEN);

    udx_stream_free(to_a);
    EQ(udx_stream_closed(to_b, TIMEOUT), UDX_ERELAYCLOSED);
    udx_stream_free(to_b);
    udx_socket_free(relay);
    udx_free(middle);
    free(data);
    free_pair(p);
}

int main(void) {
    OK(sem_init(&in_hook, 0, 0));
    a_hook_may_connect_but_not_block();
    only_accept_accepts();
    freeing_a_stream_waits_for_its_hook();
    a_hook_may_free_its_handles_and_shut_down();
    a_stream_moves_and_its_peer_follows();
    a_transfer_crosses_a_relay();
    return 0;
}
