// Freeing in any order, and waking the threads that wait.

#include "check.h"

#include <dirent.h>
#include <fcntl.h>

enum { UDX, SOCKET, STREAM, WATCHER, LOOKUP, KINDS };

// One handle of each kind, on all of which a call would wait for long.
typedef struct {
    udx_t *udx;
    udx_socket_t *socket;
    udx_stream_t *stream;
    udx_watcher_t *watcher;
    udx_lookup_t *lookup;
    int silent_server;
} world_t;

static world_t new_world(void) {
    world_t w = {.udx = new_udx(DEFAULTS), .silent_server = socket(AF_INET, SOCK_DGRAM, 0)};
    struct sockaddr_storage server = parse(w.udx, "127.0.0.1:0");
    socklen_t len = sizeof server;
    OK(bind(w.silent_server, ADDR(server)));
    OK(getsockname(w.silent_server, (struct sockaddr *)&server, &len));
    udx_lookup_options_t options = {
        .size = sizeof options, .name_servers = &server, .name_server_count = 1};
    w.socket = new_socket(w.udx);
    w.stream = new_stream(w.udx, 1);
    OK(udx_watcher_new(w.udx, &w.watcher));
    OK(udx_watcher_pause(w.watcher));
    OK(udx_lookup_start(w.udx, "silent.test:1", &options, &w.lookup));
    return w;
}

static int wait_on(world_t *w, int kind, int timeout_ms) {
    udx_ready_t ready = {.size = sizeof ready};
    char byte;
    switch (kind) {
    case UDX: return udx_poll(w->udx, &ready, timeout_ms);
    case SOCKET: return udx_socket_recv_from(w->socket, &byte, 1, NULL, timeout_ms);
    case STREAM: return udx_stream_read(w->stream, &byte, 1, timeout_ms);
    case WATCHER: return udx_watcher_changed(w->watcher, timeout_ms);
    default: return udx_lookup_wait(w->lookup, NULL, 0, timeout_ms);
    }
}

static void close_one(world_t *w, int kind) {
    switch (kind) {
    case UDX: OK(udx_shutdown(w->udx)); break;
    case SOCKET: OK(udx_socket_close(w->socket, TIMEOUT)); break;
    case STREAM: OK(udx_stream_destroy(w->stream)); break;
    case WATCHER: OK(udx_watcher_close(w->watcher)); break;
    default: OK(udx_lookup_cancel(w->lookup));
    }
}

static void free_one(world_t *w, int kind) {
    switch (kind) {
    case UDX: udx_free(w->udx), w->udx = NULL; break;
    case SOCKET: udx_socket_free(w->socket), w->socket = NULL; break;
    case STREAM: udx_stream_free(w->stream), w->stream = NULL; break;
    case WATCHER: udx_watcher_free(w->watcher), w->watcher = NULL; break;
    default: udx_lookup_free(w->lookup), w->lookup = NULL;
    }
}

static void free_world(world_t *w) {
    for (int kind = 0; kind < KINDS; kind++) free_one(w, kind);
    close(w->silent_server);
}

static int count_entries(const char *path) {
    DIR *directory = opendir(path);
    int count = 0;
    while (readdir(directory)) count++;
    closedir(directory);
    return count;
}

static void handles_are_freed_in_every_order(void) {
    // The first one makes whatever the process keeps for good.
    world_t first = new_world();
    free_world(&first);
    int descriptors = count_entries("/proc/self/fd");
    for (int order = 0; order < 5 * 4 * 3 * 2; order++) {
        world_t w = new_world();
        int left[KINDS] = {UDX, SOCKET, STREAM, WATCHER, LOOKUP};
        join(w.stream, w.socket, 2, w.socket);
        for (int kind = SOCKET; kind < KINDS; kind++) EQ(wait_on(&w, kind, 0), UDX_EAGAIN);
        for (int count = KINDS, digits = order; count > 0; digits /= count--) {
            free_one(&w, left[digits % count]);
            left[digits % count] = left[count - 1];
        }
        close(w.silent_server);
    }
    EQ(count_entries("/proc/self/fd"), descriptors);
}

typedef struct {
    world_t world;
    int kind, result, has_started;
    char stat[64];
} waiter_t;

static void announce(waiter_t *waiter) {
    char link[32] = {0};
    CHECK(readlink("/proc/thread-self", link, sizeof link - 1) > 0);
    sprintf(waiter->stat, "/proc/%s/stat", link);
    __atomic_store_n(&waiter->has_started, 1, __ATOMIC_SEQ_CST);
}

static void *wait_forever(void *argument) {
    waiter_t *waiter = argument;
    announce(waiter);
    waiter->result = wait_on(&waiter->world, waiter->kind, UDX_FOREVER);
    return NULL;
}

static bool is_asleep(waiter_t *waiter) {
    char stat[256] = {0};
    if (!__atomic_load_n(&waiter->has_started, __ATOMIC_SEQ_CST)) return false;
    int fd = open(waiter->stat, O_RDONLY);
    CHECK(read(fd, stat, sizeof stat - 1) > 0);
    close(fd);
    return strrchr(stat, ')')[2] == 'S';
}

// Two threads wait on one handle, until `end` is done to another or the same.
static void check_wakes(int waited_on, void (*end)(world_t *, int), int ended, int expected) {
    world_t w = new_world();
    waiter_t waiters[2] = {{.world = w, .kind = waited_on}, {.world = w, .kind = waited_on}};
    pthread_t threads[2];
    for (int i = 0; i < 2; i++) {
        threads[i] = spawn(wait_forever, &waiters[i]);
        while (!is_asleep(&waiters[i])) poll(NULL, 0, 1);
    }
    end(&w, ended);
    for (int i = 0; i < 2; i++) {
        OK(pthread_join(threads[i], NULL));
        EQ(waiters[i].result, expected);
    }
    free_world(&w);
}

static void closing_or_freeing_wakes_every_thread_that_waits(void) {
    const int closed[] = {UDX_ESHUTDOWN, UDX_ESOCKETCLOSED, UDX_EDESTROYED, UDX_EOF, UDX_ECANCELED};
    for (int kind = 0; kind < KINDS; kind++) {
        check_wakes(kind, close_one, kind, closed[kind]);
        check_wakes(kind, free_one, kind, kind == UDX ? UDX_ESHUTDOWN : UDX_ECANCELED);
        check_wakes(kind, free_one, UDX, kind == SOCKET ? UDX_ESOCKETCLOSED : UDX_ESHUTDOWN);
    }
}

static void *write_forever(void *argument) {
    static char data[1 << 20];
    waiter_t *waiter = argument;
    announce(waiter);
    waiter->result = udx_stream_write(waiter->world.stream, data, sizeof data, UDX_FOREVER);
    return NULL;
}

// The peer is a socket that never answers, so nothing else can wake the write.
static void a_shutdown_fails_the_write_that_waits_and_keeps_its_promise(void) {
    udx_options_t options = SMALL_BUFFERS;
    options.timeout_ms = 10 * TIMEOUT;
    pair_t p = new_unconnected_pair(options);
    join(p.a, p.here, 99, p.there);
    waiter_t waiter = {.world.stream = p.a};
    pthread_t thread = spawn(write_forever, &waiter);
    while (!udx_stream_written(p.a) || !is_asleep(&waiter)) poll(NULL, 0, 1);
    EQ(udx_stream_write(p.a, "x", 1, 0), UDX_EAGAIN);

    EQ(udx_stream_shutdown(p.a, 0), UDX_EAGAIN);
    udx_ready_t ready = {.size = sizeof ready};
    OK(udx_poll(p.udx, &ready, 0));
    CHECK(ready.handle == p.a && ready.flags == UDX_READY_WRITE);
    OK(pthread_join(thread, NULL));
    EQ(waiter.result, UDX_EPIPE);
    // Repeating the call must not make an event loop spin.
    EQ(udx_stream_shutdown(p.a, 0), UDX_EAGAIN);
    EQ(udx_poll(p.udx, &ready, 0), UDX_EAGAIN);
    free_pair(p);
}

static void nothing_new_is_made_after_a_shutdown(void) {
    world_t w = new_world(), late;
    EQ(wait_on(&w, STREAM, 0), UDX_EAGAIN);
    OK(udx_shutdown(w.udx));
    OK(udx_shutdown(w.udx));
    await_ready(w.udx, w.stream, UDX_READY_READ);
    EQ(wait_on(&w, UDX, 0), UDX_ESHUTDOWN);
    CHECK(is_readable(w.udx, 0));
    EQ(udx_socket_bind_any(w.udx, 0, 0, &late.socket), UDX_ESHUTDOWN);
    EQ(udx_stream_new(w.udx, 2, NULL, &late.stream), UDX_ESHUTDOWN);
    EQ(udx_watcher_new(w.udx, &late.watcher), UDX_ESHUTDOWN);
    EQ(udx_lookup_start(w.udx, "localhost:1", NULL, &late.lookup), UDX_ESHUTDOWN);
    EQ(udx_lookup(w.udx, "localhost:1", NULL, NULL, 0, TIMEOUT), UDX_ESHUTDOWN);
    free_world(&w);
}

static void every_handle_keeps_its_user_data(void) {
    world_t w = new_world();
    char marks[KINDS];
    CHECK(!udx_user_data(w.udx) && !udx_stream_user_data(w.stream));
    OK(udx_set_user_data(w.udx, marks + UDX));
    OK(udx_socket_set_user_data(w.socket, marks + SOCKET));
    OK(udx_stream_set_user_data(w.stream, marks + STREAM));
    OK(udx_watcher_set_user_data(w.watcher, marks + WATCHER));
    OK(udx_lookup_set_user_data(w.lookup, marks + LOOKUP));
    CHECK(udx_user_data(w.udx) == marks + UDX);
    CHECK(udx_socket_user_data(w.socket) == marks + SOCKET);
    CHECK(udx_stream_user_data(w.stream) == marks + STREAM);
    CHECK(udx_watcher_user_data(w.watcher) == marks + WATCHER);
    CHECK(udx_lookup_user_data(w.lookup) == marks + LOOKUP);

    EQ(wait_on(&w, WATCHER, 0), UDX_EAGAIN);
    close_one(&w, WATCHER);
    udx_ready_t ready = await_ready(w.udx, w.watcher, UDX_READY_READ);
    CHECK(ready.kind == UDX_HANDLE_WATCHER && ready.user_data == marks + WATCHER);
    EQ(wait_on(&w, LOOKUP, 0), UDX_EAGAIN);
    close_one(&w, LOOKUP);
    ready = await_ready(w.udx, w.lookup, UDX_READY_READ);
    CHECK(ready.kind == UDX_HANDLE_LOOKUP && ready.user_data == marks + LOOKUP);
    free_world(&w);
}

int main(void) {
    handles_are_freed_in_every_order();
    closing_or_freeing_wakes_every_thread_that_waits();
    a_shutdown_fails_the_write_that_waits_and_keeps_its_promise();
    nothing_new_is_made_after_a_shutdown();
    every_handle_keeps_its_user_data();
    return 0;
}
