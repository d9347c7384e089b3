// The hook of one udx_t calls into another, whose own hook is running.

#include "check.h"

#include <semaphore.h>

typedef struct side {
    pair_t pair;
    struct side *other;
    // Ends the use of a side's hook.
    void (*end)(struct side *);
    sem_t has_entered, is_done;
    bool has_returned;
} side_t;

static void shut_down(side_t *side) { OK(udx_shutdown(side->pair.udx)); }

static void free_root(side_t *side) { udx_free(side->pair.udx), side->pair.udx = NULL; }

static void free_stream(side_t *side) { udx_stream_free(side->pair.b), side->pair.b = NULL; }

static void clear_hook(side_t *side) { OK(udx_stream_set_firewall(side->pair.b, NULL, NULL)); }

static int end_the_other(udx_stream_t *stream, const udx_path_t *from, void *context) {
    side_t *side = context;
    (void)stream, (void)from;
    OK(sem_post(&side->has_entered));
    OK(sem_wait(&side->other->has_entered));
    if (side->end) {
        side->end(side->other);
        // Two hooks cannot each outlast the other.
        CHECK(side->other->end || side->other->has_returned);
    } else {
        poll(NULL, 0, 100);
        side->has_returned = true;
    }
    OK(sem_post(&side->is_done));
    return UDX_REFUSE;
}

static void run_hooks(void (*first)(side_t *), void (*second)(side_t *)) {
    side_t sides[2] = {{.end = first, .other = &sides[1]}, {.end = second, .other = &sides[0]}};
    for (side_t *side = sides; side < sides + 2; side++) {
        OK(sem_init(&side->has_entered, 0, 0));
        OK(sem_init(&side->is_done, 0, 0));
        side->pair = new_unconnected_pair(DEFAULTS);
        OK(udx_stream_set_firewall(side->pair.b, end_the_other, side));
    }
    // A datagram and not a stream, which would send again.
    const uint8_t for_stream_2[20] = {255, 1, 0, 0, 2};
    for (int i = 0; i < 2; i++) {
        struct sockaddr_storage to = addr_of(sides[i].pair.there);
        OK(udx_socket_try_send_to(sides[i].pair.here, for_stream_2, 20, ADDR(to), 0));
    }
    for (int i = 0; i < 2; i++) OK(sem_wait(&sides[i].is_done));
    for (int i = 0; i < 2; i++) free_pair(sides[i].pair);
}

int main(void) {
    void (*const ends[])(side_t *) = {shut_down, free_root, free_stream, clear_hook};
    for (int i = 0; i < 4; i++) {
        run_hooks(ends[i], NULL);
        for (int j = 0; j < 4; j++) run_hooks(ends[i], ends[j]);
    }
    return 0;
}
