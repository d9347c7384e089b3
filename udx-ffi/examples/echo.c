// Sends data across a UDP socket and checks what comes back. Both ends run in this process, each
// on a thread of its own, with blocking calls.
//
//   cc echo.c -o echo -pthread $(pkg-config --cflags --libs udx-ffi)

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <udx.h>

enum { CLIENT_ID = 1, SERVER_ID = 2, BLOCK_LEN = 65536, BLOCKS = 256 };

static ssize_t check(ssize_t result) {
    if (result < 0) {
        fprintf(stderr, "error: %s\n", udx_last_error());
        exit(1);
    }
    return result;
}

static udx_socket_t *bind_loopback(udx_t *udx) {
    struct sockaddr_in addr = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    udx_socket_t *socket;
    check(udx_socket_bind(udx, (struct sockaddr *)&addr, sizeof addr, 0, &socket));
    return socket;
}

// There is no handshake: each side is told the other's stream id and address.
static udx_stream_t *open_stream(udx_t *udx, udx_socket_t *socket, uint32_t id,
                                 udx_socket_t *peer, uint32_t peer_id) {
    struct sockaddr_storage remote;
    udx_stream_t *stream;
    check(udx_socket_local_addr(peer, &remote));
    check(udx_stream_new(udx, id, NULL, &stream));
    check(udx_stream_connect(stream, socket, peer_id, (struct sockaddr *)&remote, sizeof remote));
    return stream;
}

static void *serve(void *stream) {
    char buffer[BLOCK_LEN];
    ssize_t len;
    while ((len = check(udx_stream_read(stream, buffer, sizeof buffer, UDX_FOREVER))) > 0)
        check(udx_stream_write(stream, buffer, len, UDX_FOREVER));
    check(udx_stream_shutdown(stream, UDX_FOREVER));
    return NULL;
}

static bool comes_back_equal(udx_stream_t *stream) {
    char sent[BLOCK_LEN], echoed[BLOCK_LEN];
    for (int block = 0; block < BLOCKS; block++) {
        for (size_t i = 0; i < sizeof sent; i++) sent[i] = (char)rand();
        check(udx_stream_write(stream, sent, sizeof sent, UDX_FOREVER));
        for (size_t have = 0, len; have < sizeof echoed; have += len) {
            len = check(udx_stream_read(stream, echoed + have, sizeof echoed - have, UDX_FOREVER));
            if (len == 0) return false;
        }
        if (memcmp(sent, echoed, sizeof sent) != 0) return false;
    }
    check(udx_stream_shutdown(stream, UDX_FOREVER));
    return check(udx_stream_read(stream, echoed, sizeof echoed, UDX_FOREVER)) == 0;
}

int main(void) {
    udx_t *udx;
    check(udx_new(NULL, &udx));
    udx_socket_t *here = bind_loopback(udx), *there = bind_loopback(udx);
    udx_stream_t *client = open_stream(udx, here, CLIENT_ID, there, SERVER_ID);
    udx_stream_t *server = open_stream(udx, there, SERVER_ID, here, CLIENT_ID);

    pthread_t thread;
    if (pthread_create(&thread, NULL, serve, server) != 0) {
        fprintf(stderr, "error: cannot start a thread\n");
        return 1;
    }
    if (!comes_back_equal(client)) {
        fprintf(stderr, "error: what came back differs from what was sent\n");
        return 1;
    }
    pthread_join(thread, NULL);

    udx_stream_stats_t stats = {.size = sizeof stats};
    check(udx_stream_stats(client, &stats));
    printf("%d bytes came back equal\n", BLOCKS * BLOCK_LEN);
    printf("RTT %" PRId64 " us, MTU %" PRIu32 "\n", stats.min_rtt_us, stats.mtu);

    udx_stream_free(client);
    udx_stream_free(server);
    check(udx_socket_close(here, UDX_FOREVER));
    check(udx_socket_close(there, UDX_FOREVER));
    udx_socket_free(here);
    udx_socket_free(there);
    udx_free(udx);
    return 0;
}
