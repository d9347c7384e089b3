// What the child of a fork gets from its parent's handles, and from its own.

#include "check.h"

#include <sys/wait.h>

#define INHERITED(call) FAILS(call, UDX_ESHUTDOWN, "fork")

static void wait_for(pid_t child) {
    int status;
    EQ(waitpid(child, &status, 0), child);
    EQ(status, 0);
}

static void inherited_handles_fail_and_leave_the_parent_alone(void) {
    pair_t p = new_pair();
    struct sockaddr_storage there = addr_of(p.there);
    udx_listener_t *listener;
    udx_lookup_t *lookup;
    udx_stream_t *stream;
    OK(udx_socket_listen(p.there, 0, &listener));
    OK(udx_lookup_start(p.udx, "127.0.0.1:1", NULL, &lookup));
    EQ(udx_lookup_wait(lookup, NULL, 0, TIMEOUT), 1);
    OK(udx_stream_set_user_data(p.a, &p));
    say(p.a, "before");
    hear(p.b, "before");

    pid_t child = fork();
    if (child == 0) {
        char byte;
        INHERITED(udx_stream_write(p.a, "lost", 4, TIMEOUT));
        INHERITED(udx_stream_read(p.b, &byte, 1, -1));
        INHERITED(udx_stream_destroy(p.a));
        INHERITED(udx_socket_dial(p.here, ADDR(there), &stream, -1));
        INHERITED(udx_listener_accept(listener, &stream, NULL, -1));
        INHERITED(udx_lookup_wait(lookup, NULL, 0, -1));
        INHERITED(udx_stream_new(p.udx, 3, NULL, &stream));
        INHERITED(udx_fd(p.udx));
        INHERITED(udx_shutdown(p.udx));
        CHECK(udx_stream_user_data(p.a) == &p);
        udx_lookup_free(lookup);
        udx_listener_free(listener);
        free_pair(p);
        _exit(0);
    }
    wait_for(child);
    say(p.a, "after");
    hear(p.b, "after");
    udx_lookup_free(lookup);
    udx_listener_free(listener);
    free_pair(p);
}

static int64_t first_random_id(void) {
    pair_t p = new_pair();
    say(p.a, "works");
    hear(p.b, "works");
    udx_stream_t *stream = new_stream(p.udx, UDX_RANDOM_ID);
    int64_t id = udx_stream_id(stream);
    udx_stream_free(stream);
    free_pair(p);
    return id;
}

static void workers_have_working_handles_and_ids_of_their_own(void) {
    int ends[2];
    int64_t ids[2];
    first_random_id();
    OK(pipe(ends));
    for (int i = 0; i < 2; i++) {
        pid_t child = fork();
        if (child == 0) {
            int64_t id = first_random_id();
            _exit(write(ends[1], &id, sizeof id) != sizeof id);
        }
        wait_for(child);
        EQ(read(ends[0], &ids[i], sizeof *ids), sizeof *ids);
    }
    CHECK(ids[0] != ids[1]);
}

int main(void) {
    inherited_handles_fail_and_leave_the_parent_alone();
    workers_have_working_handles_and_ids_of_their_own();
}
