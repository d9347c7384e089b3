// A server and a client in one loop on poll, with no thread. The client dials and sends, and the
// server echoes what it reads. No call here waits: each is repeated when udx_poll says so.
//
//   cc loop.c -o loop $(pkg-config --cflags --libs udx-ffi)

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <udx.h>

enum { LEN = 4 << 20, MAX_FDS = 8 };

struct server {
    udx_socket_t *socket;
    udx_listener_t *listener;
    udx_stream_t *stream;
    // What has been read, and how much of it has been written back.
    char buffer[65536];
    size_t len, echoed;
};

struct client {
    udx_socket_t *socket;
    udx_dial_t *dial;
    udx_stream_t *stream;
    char data[LEN];
    size_t sent, received;
};

static void fail(const char *cause) {
    fprintf(stderr, "error: %s\n", cause);
    exit(1);
}

static ssize_t check(ssize_t result) {
    if (result < 0) fail(udx_last_error());
    return result;
}

// Whether the call has finished. If it has not, an event will tell when to repeat it.
static bool is_done(ssize_t result) { return result != UDX_EAGAIN && check(result) >= 0; }

static udx_socket_t *bind_loopback(udx_t *udx) {
    struct sockaddr_in addr = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    udx_socket_t *socket;
    check(udx_socket_bind(udx, (struct sockaddr *)&addr, sizeof addr, 0, &socket));
    return socket;
}

// Returns whether all `len` bytes have been written.
static bool write_rest(udx_stream_t *stream, const char *data, size_t len, size_t *written) {
    if (*written < len) {
        ssize_t result = udx_stream_write(stream, data + *written, len - *written, 0);
        if (is_done(result)) *written += result;
    }
    return *written == len;
}

// Closing the socket waits for the stream, and then lets the last packets out.
static void close_when_ended(udx_socket_t **socket, udx_stream_t *stream) {
    if (is_done(udx_stream_closed(stream, 0)) && is_done(udx_socket_close(*socket, 0))) {
        udx_stream_free(stream);
        udx_socket_free(*socket);
        *socket = NULL;
    }
}

static void run_server(struct server *it) {
    if (!it->stream && !is_done(udx_listener_accept(it->listener, &it->stream, NULL, 0))) return;
    check(udx_stream_set_user_data(it->stream, it));
    while (write_rest(it->stream, it->buffer, it->len, &it->echoed)) {
        ssize_t len = udx_stream_read(it->stream, it->buffer, sizeof it->buffer, 0);
        if (!is_done(len)) return;
        if (len == 0) {
            if (is_done(udx_stream_shutdown(it->stream, 0)))
                close_when_ended(&it->socket, it->stream);
            return;
        }
        it->len = len, it->echoed = 0;
    }
}

static void run_client(struct client *it) {
    if (!it->stream && !is_done(udx_dial_wait(it->dial, &it->stream, 0))) return;
    check(udx_stream_set_user_data(it->stream, it));
    if (write_rest(it->stream, it->data, LEN, &it->sent))
        is_done(udx_stream_shutdown(it->stream, 0));

    char buffer[65536];
    ssize_t len;
    while (is_done(len = udx_stream_read(it->stream, buffer, sizeof buffer, 0)) && len > 0) {
        if (it->received + len > LEN || memcmp(buffer, it->data + it->received, len) != 0)
            fail("what came back differs from what was sent");
        it->received += len;
    }
    if (len == 0) close_when_ended(&it->socket, it->stream);
}

// A real program adds its own descriptors after the library's, and shortens the timeout for its
// own timers.
static void wait_and_step(udx_t *udx) {
    struct pollfd fds[MAX_FDS];
    int timeout_ms;
    size_t count = check(udx_prepare(udx, fds, MAX_FDS, &timeout_ms));
    if (poll(fds, count, timeout_ms) < 0 && errno != EINTR) fail(strerror(errno));
    check(udx_step(udx, fds, count));
}

static void start_server(udx_t *udx, struct server *it) {
    it->socket = bind_loopback(udx);
    check(udx_socket_listen(it->socket, 0, &it->listener));
    check(udx_socket_set_user_data(it->socket, it));
    check(udx_listener_set_user_data(it->listener, it));
    run_server(it);
}

static void start_client(udx_t *udx, struct client *it, udx_listener_t *listener) {
    struct sockaddr_storage addr;
    for (size_t i = 0; i < LEN; i++) it->data[i] = (char)rand();
    it->socket = bind_loopback(udx);
    check(udx_listener_local_addr(listener, &addr));
    check(udx_dial_start(it->socket, (struct sockaddr *)&addr, sizeof addr, &it->dial));
    check(udx_socket_set_user_data(it->socket, it));
    check(udx_dial_set_user_data(it->dial, it));
    run_client(it);
}

int main(void) {
    static struct server server;
    static struct client client;
    udx_options_t options = {.size = sizeof options, .flags = UDX_OPTION_NO_THREADS};
    udx_t *udx;
    check(udx_new(&options, &udx));
    start_server(udx, &server);
    start_client(udx, &client, server.listener);

    while (server.socket || client.socket) {
        udx_ready_t ready = {.size = sizeof ready};
        wait_and_step(udx);
        while (is_done(udx_poll(udx, &ready, 0))) {
            if (ready.user_data == &server && server.socket) run_server(&server);
            if (ready.user_data == &client && client.socket) run_client(&client);
        }
    }
    if (client.received != LEN) fail("less came back than was sent");
    printf("%d bytes came back equal\n", LEN);

    udx_listener_free(server.listener);
    udx_dial_free(client.dial);
    udx_free(udx);
    return 0;
}
