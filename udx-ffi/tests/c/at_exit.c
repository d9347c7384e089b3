// An atexit handler runs after the thread's local storage is gone, and can still do everything.

#include "check.h"

static pair_t p;

static void use_the_library(void) {
    udx_watcher_t *watcher;
    udx_lookup_t *lookup;
    say(p.a, "bye");
    hear(p.b, "bye");
    OK(udx_lookup_start(p.udx, "localhost:1", NULL, &lookup));
    EQ(udx_lookup_wait(lookup, NULL, 0, TIMEOUT), 2);
    OK(udx_watcher_new(p.udx, &watcher));
    EQ(udx_watcher_changed(watcher, 0), UDX_EAGAIN);
    udx_lookup_free(lookup);
    udx_watcher_free(watcher);

    struct sockaddr_storage taken = addr_of(p.here);
    udx_socket_t *socket;
    FAILS(udx_socket_bind(p.udx, ADDR(taken), 0, &socket), UDX_EADDRINUSE, "in use");
    EQ(udx_last_errno(), EADDRINUSE);
    socket = new_socket(p.udx);
    OK(udx_socket_close(socket, TIMEOUT));
    udx_socket_free(socket);

    free_pair(p);
    p = new_pair();
}

static void at_exit(void) {
    use_the_library();
    free_pair(p);
}

int main(void) {
    p = new_pair();
    // Only storage that has been used is destroyed.
    use_the_library();
    return atexit(at_exit);
}
