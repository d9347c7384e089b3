// The log hook.

#include "check.h"

typedef struct {
    char text[8192];
    int counts[UDX_LOG_TRACE + 1];
} log_t;

static void append(int level, const char *message, void *context) {
    log_t *log = context;
    size_t len = strlen(log->text);
    CHECK(level >= UDX_LOG_ERROR && level <= UDX_LOG_TRACE);
    log->counts[level]++;
    snprintf(log->text + len, sizeof log->text - len, "%s\n", message);
}

// Logs a stream's life, with a write that is over the MTU.
static log_t record(udx_options_t mode, int max_level) {
    static const char data[4000];
    log_t log = {.text = ""};
    OK(udx_set_log_hook(max_level, append, &log));
    pair_t p = new_pair_with(mode);
    EQ(udx_stream_write(p.a, data, sizeof data, TIMEOUT), sizeof data);
    OK(udx_stream_destroy(p.a));
    EQ(udx_stream_closed(p.b, TIMEOUT), UDX_ERESET);
    free_pair(p);
    OK(udx_set_log_hook(0, NULL, NULL));
    return log;
}

static void messages_have_their_fields_and_keep_to_the_level(udx_options_t mode) {
    log_t log = record(mode, UDX_LOG_DEBUG);
    CHECK(strstr(log.text, "socket bound local=127.0.0.1:") == log.text);
    CHECK(strstr(log.text, "\nconnected stream=1 remote=127.0.0.1:"));
    CHECK(strstr(log.text, "\nclosed stream=2 error=the stream was reset by the peer\n"));
    CHECK(log.counts[UDX_LOG_DEBUG] > 0 && log.counts[UDX_LOG_TRACE] == 0);

    log = record(mode, UDX_LOG_INFO);
    EQ(strlen(log.text), 0);
    log = record(mode, UDX_LOG_TRACE);
    CHECK(log.counts[UDX_LOG_TRACE] > 0 && strstr(log.text, "larger than the MTU"));
}

static int calls;

// A bind logs with the list of sockets locked, which udx_stream_socket needs too.
static void call_back_once(int level, const char *message, void *context) {
    pair_t *p = context;
    udx_socket_t *socket;
    CHECK(level == UDX_LOG_DEBUG && strstr(message, "socket bound"));
    CHECK(udx_stream_socket(p->a, &socket) == UDX_OK && socket == p->here);
    EQ(udx_stream_closed(p->a, 1), UDX_EDEADLOCK);
    OK(udx_set_log_hook(0, NULL, NULL));
    calls++;
}

static void the_hook_may_call_the_library_and_remove_itself(void) {
    pair_t p = new_pair();
    OK(udx_set_log_hook(UDX_LOG_DEBUG, call_back_once, &p));
    udx_socket_free(new_socket(p.udx));
    free_pair(p);
    EQ(calls, 1);
}

int main(void) {
    FAILS(udx_set_log_hook(0, append, NULL), UDX_EINVAL, "max_level is 0");
    EQ(udx_set_log_hook(UDX_LOG_TRACE + 1, append, NULL), UDX_EINVAL);
    // First with no hook, since tracing remembers which messages nobody wants.
    free_pair(new_pair());
    messages_have_their_fields_and_keep_to_the_level(DEFAULTS);
    messages_have_their_fields_and_keep_to_the_level(NO_THREADS);
    the_hook_may_call_the_library_and_remove_itself();
    return 0;
}
