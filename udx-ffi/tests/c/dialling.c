// Listeners and dials, with blocking calls and from an event loop.

#include "check.h"

static udx_t *udx;
static udx_socket_t *client, *server;
static udx_listener_t *listener;
static struct sockaddr_storage target;

static void open_both(udx_options_t options, int backlog) {
    udx = new_udx(options);
    client = new_socket(udx);
    server = new_socket(udx);
    target = addr_of(server);
    OK(udx_socket_listen(server, backlog, &listener));
}

// The udx_t goes first, as any order is allowed.
static void free_both(void) {
    udx_free(udx);
    udx_socket_free(server);
    udx_socket_free(client);
    udx_listener_free(listener);
}

static udx_stream_t *dial(void) {
    udx_stream_t *stream;
    OK(udx_socket_dial(client, ADDR(target), &stream, TIMEOUT));
    return stream;
}

static udx_dial_t *start(udx_socket_t *from, struct sockaddr_storage to) {
    udx_dial_t *dial;
    OK(udx_dial_start(from, ADDR(to), &dial));
    return dial;
}

static udx_stream_t *finish(udx_dial_t *dial) {
    udx_stream_t *stream;
    OK(udx_dial_wait(dial, &stream, TIMEOUT));
    udx_dial_free(dial);
    return stream;
}

static udx_stream_t *take(void) {
    udx_stream_t *stream;
    OK(udx_listener_accept(listener, &stream, NULL, TIMEOUT));
    return stream;
}

static void talk_and_free(udx_stream_t *a, udx_stream_t *b) {
    EQ(udx_stream_remote_id(a), udx_stream_id(b));
    say(a, "ping");
    hear(b, "ping");
    say(b, "pong");
    udx_stream_free(b);
    hear(a, "pong");
    hear_end(a);
    udx_stream_free(a);
}

static void a_dial_and_an_accept_give_the_ends_of_one_stream(void) {
    open_both(DEFAULTS, 0);
    udx_stream_t *a = dial(), *b, *listed;
    struct sockaddr_storage addr;
    OK(udx_listener_accept(listener, &b, &addr, TIMEOUT));
    CHECK(is_at(addr, client));
    CHECK(udx_socket_streams(server, &listed, 1) == 1 && listed == b);
    talk_and_free(b, a);

    udx_socket_t *socket;
    CHECK(udx_listener_socket(listener, &socket) == UDX_OK && socket == server);
    CHECK(udx_listener_local_addr(listener, &addr) == UDX_OK && is_at(addr, server));
    udx_socket_free(server);
    server = NULL;
    CHECK(udx_listener_socket(listener, &socket) == UDX_OK && socket == NULL);
    a = dial();
    talk_and_free(a, take());
    free_both();
}

static void two_sockets_that_dial_each_other_need_no_listener(void) {
    open_both(DEFAULTS, 0);
    OK(udx_listener_close(listener));
    udx_dial_t *one = start(client, target), *other = start(server, addr_of(client));
    talk_and_free(finish(one), finish(other));
    free_both();
}

static void an_event_loop_dials_and_accepts_many(void) {
    enum { COUNT = 100 };
    open_both(DEFAULTS, 0);
    udx_stream_t *dialled[COUNT], *stream;
    int dials = 0, accepts = 0;
    OK(udx_listener_set_user_data(listener, &accepts));
    CHECK(udx_listener_user_data(listener) == &accepts);
    EQ(udx_listener_accept(listener, &stream, NULL, 0), UDX_EAGAIN);
    for (int i = 0; i < COUNT; i++) {
        udx_dial_t *dial = start(client, target);
        OK(udx_dial_set_user_data(dial, &dialled[i]));
        CHECK(udx_dial_user_data(dial) == &dialled[i]);
        if (udx_dial_wait(dial, &dialled[i], 0) == UDX_OK) dials++, udx_dial_free(dial);
    }
    while (dials < COUNT || accepts < COUNT) {
        udx_ready_t ready = {.size = sizeof ready};
        OK(udx_poll(udx, &ready, TIMEOUT));
        if (ready.kind == UDX_HANDLE_DIAL) {
            EQ(ready.flags, UDX_READY_CONNECTED);
            OK(udx_dial_wait(ready.handle, ready.user_data, 0));
            CHECK(udx_dial_wait(ready.handle, &stream, 0) == UDX_EOF && stream == NULL);
            dials++, udx_dial_free(ready.handle);
            continue;
        }
        CHECK(ready.kind == UDX_HANDLE_LISTENER && ready.user_data == &accepts);
        EQ(ready.flags, UDX_READY_READ);
        for (; udx_listener_accept(listener, &stream, NULL, 0) == UDX_OK; accepts++) {
            say(stream, "hi");
            udx_stream_free(stream);
        }
    }
    for (int i = 0; i < COUNT; i++) hear(dialled[i], "hi"), udx_stream_free(dialled[i]);
    free_both();
}

static void *greet_until_closed(void *unused) {
    udx_stream_t *stream;
    int result;
    while ((result = udx_listener_accept(listener, &stream, NULL, TIMEOUT)) == UDX_OK) {
        say(stream, "hi");
        udx_stream_free(stream);
    }
    EQ(result, UDX_EOF);
    return unused;
}

static void threads_share_a_listener_until_it_is_closed(void) {
    open_both(DEFAULTS, 0);
    pthread_t threads[3];
    for (int i = 0; i < 3; i++) threads[i] = spawn(greet_until_closed, NULL);
    for (int i = 0; i < 100; i++) {
        udx_stream_t *stream = dial();
        hear(stream, "hi");
        udx_stream_free(stream);
    }
    OK(udx_listener_close(listener));
    for (int i = 0; i < 3; i++) OK(pthread_join(threads[i], NULL));
    free_both();
}

static void a_backlog_is_bounded_and_a_close_resets_it(void) {
    open_both(DEFAULTS, 1);
    udx_listener_t *second;
    FAILS(udx_socket_listen(server, 0, &second), UDX_ELISTENING, "127.0.0.1");
    FAILS(udx_socket_listen(client, -1, &second), UDX_EINVAL, "backlog is -1");
    udx_stream_t *waiting = dial(), *stream;
    OK(udx_socket_busy(server, TIMEOUT));
    FAILS(udx_socket_dial(client, ADDR(target), &stream, 50), UDX_ENOANSWER, "50 ms");
    CHECK(stream == NULL && !is_readable(udx, 0));

    OK(udx_listener_close(listener));
    OK(udx_socket_listen(server, 0, &second));
    EQ(udx_stream_closed(waiting, TIMEOUT), UDX_ERESET);
    // The closed one has no more say over the socket.
    udx_listener_free(listener);
    listener = second;
    udx_stream_free(waiting);
    waiting = dial();
    talk_and_free(waiting, take());
    free_both();
}

static void a_dial_that_fails_says_why(void) {
    open_both((udx_options_t){.timeout_ms = 100}, 0);
    struct sockaddr_storage deaf = addr_of(client), v6 = parse(udx, "[::1]:9");
    udx_stream_t *stream;
    FAILS(udx_socket_dial(server, ADDR(deaf), &stream, UDX_FOREVER), UDX_ENOANSWER, "127.0.0.1");
    FAILS(udx_socket_dial(server, ADDR(v6), &stream, UDX_FOREVER), UDX_EFAMILY, "[::1]:9");
    FAILS(udx_socket_dial(server, ADDR(deaf), &stream, 0), UDX_EINVAL, "udx_dial_start");
    udx_dial_t *dial = start(server, deaf);
    EQ(udx_dial_wait(dial, &stream, TIMEOUT), UDX_ENOANSWER);
    OK(udx_dial_cancel(dial));
    FAILS(udx_dial_wait(dial, &stream, 0), UDX_ENOANSWER, "127.0.0.1");
    udx_dial_free(dial);
    free_both();
}

static void a_cancelled_dial_resets_the_stream_that_it_got(void) {
    open_both(DEFAULTS, 0);
    udx_dial_t *dial = start(client, target);
    udx_stream_t *accepted = take(), *stream;
    OK(udx_dial_cancel(dial));
    EQ(udx_dial_wait(dial, &stream, TIMEOUT), UDX_ECANCELED);
    char byte;
    EQ(udx_stream_read(accepted, &byte, 1, TIMEOUT), UDX_ERESET);
    udx_dial_free(dial);
    udx_stream_free(accepted);
    free_both();
}

static void *dial_until_freed(void *to) {
    udx_stream_t *stream;
    EQ(udx_socket_dial(client, to, sizeof target, &stream, UDX_FOREVER), UDX_ECANCELED);
    return NULL;
}

static void ending_the_socket_or_the_udx_ends_what_waits(void) {
    open_both(DEFAULTS, 0);
    udx_socket_t *deaf = new_socket(udx);
    struct sockaddr_storage nowhere = addr_of(deaf);
    pthread_t thread = spawn(dial_until_freed, &nowhere);
    // To a socket that has never listened, a dial is a datagram. It shows that the call has begun.
    char greeting[100];
    CHECK(udx_socket_recv_from(deaf, greeting, sizeof greeting, NULL, TIMEOUT) > 0);
    udx_socket_free(client);
    client = deaf;
    OK(pthread_join(thread, NULL));

    udx_stream_t *stream;
    udx_dial_t *dial = start(server, nowhere);
    EQ(udx_listener_accept(listener, &stream, NULL, 0), UDX_EAGAIN);
    OK(udx_socket_close(server, TIMEOUT));
    await_ready(udx, listener, UDX_READY_READ);
    EQ(udx_listener_accept(listener, &stream, NULL, 0), UDX_ESOCKETCLOSED);
    EQ(udx_dial_wait(dial, &stream, TIMEOUT), UDX_ESOCKETCLOSED);
    udx_dial_free(dial);

    dial = start(client, target);
    OK(udx_shutdown(udx));
    int result = udx_dial_wait(dial, &stream, TIMEOUT);
    CHECK(result == UDX_ESHUTDOWN || result == UDX_ESOCKETCLOSED);
    udx_dial_free(dial);
    CHECK(udx_dial_start(client, ADDR(target), &dial) == UDX_ESHUTDOWN && dial == NULL);
    free_both();
}

static udx_dial_t *from_hook;

static int dial_from_hook(udx_stream_t *stream, const udx_path_t *from, void *unused) {
    udx_stream_t *other;
    (void)unused;
    EQ(udx_socket_dial(from->socket, ADDR(target), &other, 1), UDX_EDEADLOCK);
    EQ(udx_listener_accept(listener, &other, NULL, 0), UDX_EAGAIN);
    from_hook = start(from->socket, target);
    OK(udx_stream_connect(stream, from->socket, 2, ADDR(from->remote_addr)));
    return UDX_ACCEPT;
}

static void a_hook_may_start_a_dial_and_try_to_accept(void) {
    open_both(DEFAULTS, 0);
    udx_stream_t *hooked = new_stream(udx, 1), *knocker = new_stream(udx, 2);
    OK(udx_stream_set_firewall(hooked, dial_from_hook, NULL));
    EQ(udx_stream_connected(hooked, 0), UDX_EAGAIN);
    join(knocker, server, 1, client);
    say(knocker, "knock");
    await_ready(udx, hooked, UDX_READY_CONNECTED);
    OK(udx_stream_connected(hooked, 0));
    talk_and_free(finish(from_hook), take());
    udx_stream_free(hooked);
    udx_stream_free(knocker);
    free_both();
}

int main(void) {
    a_dial_and_an_accept_give_the_ends_of_one_stream();
    two_sockets_that_dial_each_other_need_no_listener();
    an_event_loop_dials_and_accepts_many();
    threads_share_a_listener_until_it_is_closed();
    a_backlog_is_bounded_and_a_close_resets_it();
    a_dial_that_fails_says_why();
    a_cancelled_dial_resets_the_stream_that_it_got();
    ending_the_socket_or_the_udx_ends_what_waits();
    a_hook_may_start_a_dial_and_try_to_accept();
    return 0;
}
