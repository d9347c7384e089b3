// The log hook and a firewall run at once, and each makes a call that waits for the other.

#include "check.h"

#include <semaphore.h>
#include <time.h>

static pair_t p;
// How the log hook ends the firewall's use, if it does.
static void (*end)(void);
static bool is_log_first;
static sem_t in_firewall, in_log, may_go_on, has_set_hook;

static void shut_down(void) { OK(udx_shutdown(p.udx)); }

static void free_root(void) { udx_free(p.udx), p.udx = NULL; }

static void free_stream(void) { udx_stream_free(p.b), p.b = NULL; }

static void clear_firewall(void) { OK(udx_stream_set_firewall(p.b, NULL, NULL)); }

static int remove_the_log_hook(udx_stream_t *stream, const udx_path_t *from, void *context) {
    (void)stream, (void)from, (void)context;
    OK(sem_post(&in_firewall));
    OK(sem_wait(&in_log));
    if (!is_log_first) OK(sem_post(&may_go_on));
    OK(udx_set_log_hook(0, NULL, NULL));
    OK(sem_post(&has_set_hook));
    return UDX_REFUSE;
}

static void end_the_firewall(int level, const char *message, void *context) {
    (void)level, (void)context;
    if (!strstr(message, "socket bound")) return;
    OK(sem_post(&in_log));
    if (!is_log_first) OK(sem_wait(&may_go_on));
    if (end) {
        end();
        return;
    }
    // With no cycle to break, udx_set_log_hook must still outlast this hook.
    struct timespec limit;
    OK(clock_gettime(CLOCK_REALTIME, &limit));
    limit.tv_nsec += 100000000;
    limit.tv_sec += limit.tv_nsec / 1000000000, limit.tv_nsec %= 1000000000;
    CHECK(sem_timedwait(&has_set_hook, &limit) == -1 && errno == ETIMEDOUT);
}

static void run_hooks(udx_t *logger) {
    p = new_unconnected_pair(DEFAULTS);
    OK(udx_stream_set_firewall(p.b, remove_the_log_hook, NULL));
    // A datagram and not a stream, which would send again.
    const uint8_t for_stream_2[20] = {255, 1, 0, 0, 2};
    struct sockaddr_storage to = addr_of(p.there);
    OK(udx_socket_try_send_to(p.here, for_stream_2, 20, ADDR(to), 0));
    OK(sem_wait(&in_firewall));
    OK(udx_set_log_hook(UDX_LOG_DEBUG, end_the_firewall, NULL));
    udx_socket_free(new_socket(logger));
    OK(sem_wait(&has_set_hook));
    free_pair(p);
}

int main(void) {
    void (*const ends[])(void) = {NULL, shut_down, free_root, free_stream, clear_firewall};
    sem_t *const all[] = {&in_firewall, &in_log, &may_go_on, &has_set_hook};
    for (int i = 0; i < 4; i++) OK(sem_init(all[i], 0, 0));
    udx_t *logger = new_udx(DEFAULTS);
    for (int i = 0; i < 10; i++) {
        end = ends[i / 2], is_log_first = i % 2;
        run_hooks(logger);
    }
    udx_free(logger);
    return 0;
}
