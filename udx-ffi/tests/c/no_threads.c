// A udx_t without threads: the program's loop, calls that wait, and other threads beside them.

#include "check.h"

#include <dirent.h>

enum { MAX_FDS = 8, LEN = 1 << 20 };

static int count_threads(void) {
    DIR *tasks = opendir("/proc/self/task");
    int count = 0;
    for (struct dirent *task; (task = readdir(tasks));) count += task->d_name[0] != '.';
    closedir(tasks);
    return count;
}

static int timeout_of(udx_t *udx) {
    struct pollfd fds[MAX_FDS];
    int timeout_ms;
    CHECK(udx_prepare(udx, fds, MAX_FDS, &timeout_ms) > 0);
    return timeout_ms;
}

// A wait that nothing ends fails the test.
static void turn(udx_t *udx) {
    struct pollfd fds[MAX_FDS];
    int timeout_ms;
    ssize_t count = udx_prepare(udx, fds, MAX_FDS, &timeout_ms);
    CHECK(count > 0);
    CHECK(poll(fds, count, timeout_ms < 0 ? TIMEOUT : timeout_ms) > 0 || timeout_ms >= 0);
    OK(udx_step(udx, fds, count));
}

static void turn_until_ready(udx_t *udx, void *handle, uint32_t flag) {
    udx_ready_t ready = {.size = sizeof ready};
    while (ready.handle != handle || !(ready.flags & flag))
        if (udx_poll(udx, &ready, 0) == UDX_EAGAIN) turn(udx);
}

static void nothing_moves_between_steps(void) {
    pair_t p = new_pair_with(NO_THREADS);
    char byte;
    EQ(udx_stream_write(p.a, "x", 1, 0), 1);
    EQ(udx_stream_read(p.b, &byte, 1, 0), UDX_EAGAIN);
    EQ(timeout_of(p.udx), 0);
    turn_until_ready(p.udx, p.b, UDX_READY_READ);
    CHECK(udx_stream_read(p.b, &byte, 1, 0) == 1 && byte == 'x');
    EQ(count_threads(), 1);
    free_pair(p);
}

static void the_list_follows_the_sockets(void) {
    udx_t *udx = new_udx(NO_THREADS);
    struct pollfd fds[MAX_FDS];
    int timeout_ms;
    EQ(udx_prepare(udx, fds, 1, &timeout_ms), 1);
    CHECK(timeout_ms == UDX_FOREVER && poll(fds, 1, 0) == 0);
    udx_socket_t *socket = new_socket(udx);
    EQ(poll(fds, 1, 0), 1);

    FAILS(udx_prepare(udx, fds, 1, &timeout_ms), UDX_EMSGSIZE, "2 descriptors");
    EQ(udx_prepare(udx, NULL, 0, &timeout_ms), 2);
    EQ(udx_prepare(udx, fds, MAX_FDS, &timeout_ms), 2);
    CHECK(timeout_ms == UDX_FOREVER && fds[1].events == POLLIN && poll(fds, 2, 0) == 0);

    EQ(udx_socket_close(socket, 0), UDX_EAGAIN);
    turn_until_ready(udx, socket, UDX_READY_CLOSED);
    OK(udx_socket_close(socket, 0));
    EQ(udx_prepare(udx, fds, MAX_FDS, &timeout_ms), 1);
    udx_socket_free(socket);
    udx_free(udx);
}

static void a_step_reads_the_sockets_that_are_ready_or_with_no_list_all(void) {
    pair_t p = new_unconnected_pair(NO_THREADS);
    struct sockaddr_storage to = addr_of(p.there);
    struct pollfd fds[MAX_FDS], foreign = {.fd = STDIN_FILENO, .revents = POLLIN};
    int timeout_ms;
    char byte;
    OK(udx_socket_send_to(p.here, "x", 1, ADDR(to), 0, 0));
    EQ(udx_prepare(p.udx, fds, MAX_FDS, &timeout_ms), 3);
    EQ(poll(fds, 3, TIMEOUT), 1);
    OK(udx_step(p.udx, &foreign, 1));
    EQ(udx_socket_recv_from(p.there, &byte, 1, NULL, 0), UDX_EAGAIN);
    OK(udx_step(p.udx, NULL, 0));
    CHECK(is_readable(p.udx, 0));
    EQ(udx_socket_recv_from(p.there, &byte, 1, NULL, 0), 1);
    free_pair(p);
}

static void an_event_cuts_one_wait_short_and_no_more(void) {
    udx_t *udx = new_udx(NO_THREADS);
    udx_stream_t *stream = new_stream(udx, 1);
    int timeout_ms;
    EQ(udx_stream_closed(stream, 0), UDX_EAGAIN);
    OK(udx_stream_destroy(stream));
    EQ(udx_prepare(udx, NULL, 0, &timeout_ms), 1);
    EQ(timeout_of(udx), 0);
    EQ(timeout_of(udx), UDX_FOREVER);
    udx_stream_free(stream);
    udx_free(udx);
}

static void timers_run_from_the_timeout(void) {
    pair_t p = new_unconnected_pair((udx_options_t){.flags = NO_THREADS.flags, .timeout_ms = 50});
    struct sockaddr_storage silent = addr_of(p.there);
    udx_dial_t *dial;
    udx_stream_t *stream;
    OK(udx_dial_start(p.here, ADDR(silent), &dial));
    EQ(udx_dial_wait(dial, &stream, 0), UDX_EAGAIN);
    turn_until_ready(p.udx, dial, UDX_READY_CONNECTED);
    EQ(udx_dial_wait(dial, &stream, 0), UDX_ENOANSWER);
    udx_dial_free(dial);
    free_pair(p);
}

static void a_call_that_waits_moves_the_packets(void) {
    pair_t p = new_unconnected_pair(NO_THREADS);
    struct sockaddr_storage to = addr_of(p.there);
    udx_listener_t *listener;
    udx_dial_t *dial;
    udx_stream_t *client, *server;
    uint8_t *data = new_pattern(LEN), byte;
    OK(udx_socket_listen(p.there, 0, &listener));
    OK(udx_dial_start(p.here, ADDR(to), &dial));
    OK(udx_listener_accept(listener, &server, NULL, UDX_FOREVER));
    OK(udx_dial_wait(dial, &client, 0));

    EQ(udx_stream_read(server, &byte, 1, 5), UDX_EAGAIN);
    EQ(udx_stream_write(client, data, LEN, UDX_FOREVER), LEN);
    await_ready(p.udx, server, UDX_READY_READ);
    hear_pattern(server, LEN);
    OK(udx_stream_shutdown(client, UDX_FOREVER));
    OK(udx_stream_shutdown(server, UDX_FOREVER));
    OK(udx_socket_close(p.here, UDX_FOREVER));
    OK(udx_stream_closed(server, TIMEOUT));
    EQ(count_threads(), 1);

    udx_stream_free(client);
    udx_stream_free(server);
    udx_dial_free(dial);
    udx_listener_free(listener);
    free(data);
    free_pair(p);
}

static int try_to_step(udx_stream_t *stream, const udx_path_t *from, void *udx) {
    int timeout_ms;
    FAILS(udx_step(udx, NULL, 0), UDX_EDEADLOCK, "udx_step");
    EQ(udx_prepare(udx, NULL, 0, &timeout_ms), UDX_EDEADLOCK);
    EQ(udx_stream_connected(stream, 1), UDX_EDEADLOCK);
    OK(udx_stream_connect(stream, from->socket, 1, ADDR(from->remote_addr)));
    return UDX_ACCEPT;
}

static int free_the_udx(udx_stream_t *stream, const udx_path_t *from, void *context) {
    pair_t *p = context;
    (void)stream, (void)from;
    udx_free(p->udx);
    p->udx = NULL;
    return UDX_ACCEPT;
}

static void a_hook_may_not_step_but_may_free_the_udx(void) {
    pair_t p = new_unconnected_pair(NO_THREADS);
    OK(udx_stream_set_firewall(p.b, try_to_step, p.udx));
    join(p.a, p.here, 2, p.there);
    say(p.a, "knock");
    hear(p.b, "knock");
    free_pair(p);

    p = new_unconnected_pair(NO_THREADS);
    OK(udx_stream_set_firewall(p.b, free_the_udx, &p));
    join(p.a, p.here, 2, p.there);
    say(p.a, "knock");
    EQ(udx_stream_connected(p.b, TIMEOUT), UDX_ESHUTDOWN);
    free_pair(p);
}

static void wrong_use_is_named(void) {
    udx_t *udx = new_udx(DEFAULTS), *other;
    int timeout_ms;
    FAILS(udx_step(udx, NULL, 0), UDX_EINVAL, "UDX_OPTION_NO_THREADS");
    FAILS(udx_prepare(udx, NULL, 0, &timeout_ms), UDX_EINVAL, "UDX_OPTION_NO_THREADS");
    udx_free(udx);

    udx_options_t options = {.size = sizeof options, .threads = 1, .flags = NO_THREADS.flags};
    FAILS(udx_new(&options, &other), UDX_EINVAL, "threads is 1");
    options.flags = 1ULL << 40;
    FAILS(udx_new(&options, &other), UDX_EINVAL, "0x10000000000");

    udx = new_udx(NO_THREADS);
    FAILS(udx_prepare(udx, NULL, 1, &timeout_ms), UDX_EINVAL, "fds is NULL");
    FAILS(udx_prepare(udx, NULL, 0, NULL), UDX_EINVAL, "timeout_ms is NULL");
    FAILS(udx_step(udx, NULL, 1), UDX_EINVAL, "fds is NULL");
    OK(udx_shutdown(udx));
    udx_socket_t *socket;
    udx_watcher_t *watcher;
    EQ(udx_step(udx, NULL, 0), UDX_ESHUTDOWN);
    EQ(udx_prepare(udx, NULL, 0, &timeout_ms), UDX_ESHUTDOWN);
    EQ(udx_socket_bind_any(udx, 0, 0, &socket), UDX_ESHUTDOWN);
    EQ(udx_watcher_new(udx, &watcher), UDX_ESHUTDOWN);
    EQ(udx_lookup(udx, "127.0.0.1:1", NULL, NULL, 0, TIMEOUT), UDX_ESHUTDOWN);
    udx_free(udx);
}

static void only_a_name_or_a_watcher_starts_a_thread(const char *name_server) {
    udx_t *udx = new_udx(NO_THREADS);
    struct sockaddr_storage server = parse(udx, name_server);
    udx_lookup_options_t options = {sizeof options, AF_INET, 0, &server, 1};
    EQ(udx_lookup(udx, "localhost:1", NULL, NULL, 0, 0), 2);
    EQ(udx_lookup(udx, "no port", NULL, NULL, 0, 0), UDX_EINVAL);
    EQ(count_threads(), 1);

    udx_lookup_t *lookup;
    OK(udx_lookup_start(udx, "four.test:1", &options, &lookup));
    CHECK(count_threads() > 1);
    if (udx_lookup_wait(lookup, NULL, 0, 0) == UDX_EAGAIN)
        turn_until_ready(udx, lookup, UDX_READY_READ);
    EQ(udx_lookup_wait(lookup, NULL, 0, 0), 1);
    EQ(udx_lookup(udx, "four.test:1", &options, NULL, 0, TIMEOUT), 1);
    udx_lookup_free(lookup);
    udx_free(udx);

    udx_watcher_t *watcher;
    udx = new_udx(NO_THREADS);
    OK(udx_watcher_new(udx, &watcher));
    EQ(udx_watcher_changed(watcher, 0), UDX_EAGAIN);
    OK(udx_watcher_close(watcher));
    EQ(udx_watcher_changed(watcher, TIMEOUT), UDX_EOF);
    udx_watcher_free(watcher);
    udx_free(udx);
}

static void *write_pattern(void *stream) {
    uint8_t *data = new_pattern(LEN);
    EQ(udx_stream_write(stream, data, LEN, TIMEOUT), LEN);
    OK(udx_stream_shutdown(stream, TIMEOUT));
    free(data);
    return NULL;
}

static void *read_pattern(void *stream) {
    hear_pattern(stream, LEN);
    hear_end(stream);
    return NULL;
}

static void threads_that_wait_share_the_steps(bool has_loop) {
    udx_options_t options = SMALL_BUFFERS;
    options.flags = UDX_OPTION_NO_THREADS;
    pair_t p = new_pair_with(options);
    EQ(udx_stream_closed(p.a, 0), UDX_EAGAIN);
    pthread_t threads[] = {spawn(write_pattern, p.a), spawn(write_pattern, p.b),
                           spawn(read_pattern, p.a), spawn(read_pattern, p.b)};
    if (has_loop) turn_until_ready(p.udx, p.a, UDX_READY_CLOSED);
    for (int i = 0; i < 4; i++) OK(pthread_join(threads[i], NULL));
    OK(udx_stream_closed(p.a, TIMEOUT));
    free_pair(p);
}

static void *say_once(void *stream) {
    EQ(udx_stream_write(stream, "x", 1, 0), 1);
    return NULL;
}

static void a_write_from_another_thread_ends_the_wait(void) {
    pair_t p = new_pair_with(NO_THREADS);
    struct pollfd fds[MAX_FDS];
    int timeout_ms;
    EQ(udx_prepare(p.udx, fds, MAX_FDS, &timeout_ms), 3);
    EQ(poll(fds, 3, 0), 0);
    pthread_t writer = spawn(say_once, p.a);
    EQ(poll(fds, 3, TIMEOUT), 1);
    OK(pthread_join(writer, NULL));
    hear(p.b, "x");
    free_pair(p);
}

static void *read_until_shutdown(void *stream) {
    char byte;
    EQ(udx_stream_read(stream, &byte, 1, UDX_FOREVER), UDX_ESHUTDOWN);
    return NULL;
}

// The loop and the calls must not keep waking each other.
static void an_idle_loop_sleeps_beside_waiting_calls_until_the_shutdown(void) {
    pair_t p = new_unconnected_pair(NO_THREADS);
    pthread_t readers[] = {spawn(read_until_shutdown, p.a), spawn(read_until_shutdown, p.b)};
    struct pollfd fds[MAX_FDS];
    int timeout_ms;
    for (int i = 0; i < 5; i++) {
        OK(udx_step(p.udx, NULL, 0));
        EQ(udx_prepare(p.udx, fds, MAX_FDS, &timeout_ms), 3);
        CHECK(timeout_ms == UDX_FOREVER && poll(fds, 3, 10) == 0);
    }
    OK(udx_shutdown(p.udx));
    EQ(poll(fds, 1, 0), 1);
    for (int i = 0; i < 2; i++) OK(pthread_join(readers[i], NULL));
    free_pair(p);
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    nothing_moves_between_steps();
    the_list_follows_the_sockets();
    a_step_reads_the_sockets_that_are_ready_or_with_no_list_all();
    an_event_cuts_one_wait_short_and_no_more();
    timers_run_from_the_timeout();
    a_call_that_waits_moves_the_packets();
    a_hook_may_not_step_but_may_free_the_udx();
    // Those above and this count threads, so they come before any that starts one.
    only_a_name_or_a_watcher_starts_a_thread(argv[1]);
    wrong_use_is_named();
    threads_that_wait_share_the_steps(false);
    threads_that_wait_share_the_steps(true);
    a_write_from_another_thread_ends_the_wait();
    an_idle_loop_sleeps_beside_waiting_calls_until_the_shutdown();
    return 0;
}
