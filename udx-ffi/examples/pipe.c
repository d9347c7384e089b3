// Joins standard input and output to a stream, like netcat, from one thread on poll().
//
//   cc pipe.c -o pipe $(pkg-config --cflags --libs udx-ffi)

#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <udx.h>
#include <unistd.h>

static const char USAGE[] =
    "Sends standard input to a peer, and writes what the peer sends to standard output\n\n"
    "Usage: pipe [OPTIONS] --bind <HOST:PORT> --remote <HOST:PORT>\n\n"
    "  --bind <HOST:PORT>    The local address\n"
    "  --remote <HOST:PORT>  The peer's address\n"
    "  --id <N>              This stream's id [default: 1]\n"
    "  --remote-id <N>       The id of the peer's stream [default: 1]\n"
    "  --seq <N>             The number of the first packet sent [default: 0]\n"
    "  --ack <N>             The number of the first packet expected [default: 0]\n";

struct arguments {
    const char *bind, *remote;
    uint32_t id, remote_id, seq, ack;
};

// One direction: bytes from `start` to `end` have been taken in and not yet passed on.
struct flow {
    char buffer[256 << 10];
    size_t start, end;
    bool has_ended;
};

static void fail(const char *format, ...) {
    va_list values;
    va_start(values, format);
    fputs("error: ", stderr);
    vfprintf(stderr, format, values);
    fputs("\n", stderr);
    va_end(values);
    exit(1);
}

// UDX_EAGAIN is no failure: udx_fd will tell when to try again.
static ssize_t check(ssize_t result) {
    if (result < 0 && result != UDX_EAGAIN) fail("%s", udx_last_error());
    return result;
}

static uint32_t parse_number(const char *flag, const char *text) {
    char *end;
    unsigned long long number = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end || number > UINT32_MAX)
        fail("invalid value '%s' for '%s': it is a number from 0 to 4294967295", text, flag);
    return (uint32_t)number;
}

static struct arguments parse_arguments(int argc, char **argv) {
    static const struct option FLAGS[] = {
        {"bind", required_argument, NULL, 'b'}, {"remote", required_argument, NULL, 'r'},
        {"id", required_argument, NULL, 'i'},   {"remote-id", required_argument, NULL, 'd'},
        {"seq", required_argument, NULL, 's'},  {"ack", required_argument, NULL, 'a'},
        {"help", no_argument, NULL, 'h'},       {NULL, 0, NULL, 0},
    };
    struct arguments args = {.id = 1, .remote_id = 1};
    for (int flag; (flag = getopt_long(argc, argv, ":h", FLAGS, NULL)) != -1;) {
        switch (flag) {
        case 'b': args.bind = optarg; break;
        case 'r': args.remote = optarg; break;
        case 'i': args.id = parse_number("--id", optarg); break;
        case 'd': args.remote_id = parse_number("--remote-id", optarg); break;
        case 's': args.seq = parse_number("--seq", optarg); break;
        case 'a': args.ack = parse_number("--ack", optarg); break;
        case 'h': fputs(USAGE, stdout); exit(0);
        case ':': fail("a value is required for '%s'", argv[optind - 1]); break;
        default: fail("unexpected argument '%s'", argv[optind - 1]);
        }
    }
    if (optind < argc) fail("unexpected argument '%s'", argv[optind]);
    if (!args.bind || !args.remote) fail("--bind and --remote are required");
    return args;
}

// Connects to the first of the remote's addresses that the socket can reach.
static void connect_stream(udx_t *udx, udx_stream_t *stream, udx_socket_t *socket,
                           const struct arguments *args) {
    struct sockaddr_storage addrs[16];
    ssize_t count = check(udx_lookup(udx, args->remote, NULL, addrs, 16, UDX_FOREVER));
    int result = UDX_EFAMILY;
    for (ssize_t i = 0; i < count && result == UDX_EFAMILY; i++)
        result = udx_stream_connect(stream, socket, args->remote_id, (struct sockaddr *)&addrs[i],
                                    sizeof addrs[i]);
    check(result);
}

static bool is_empty(const struct flow *flow) { return flow->start == flow->end; }

static void refill(struct flow *flow, ssize_t len) {
    flow->start = 0;
    flow->end = len;
    flow->has_ended = len == 0;
}

// Returns whether a call on standard input or output did something.
static bool succeeded(ssize_t result, const char *action) {
    if (result < 0 && errno != EINTR && errno != EAGAIN)
        fail("cannot %s: %s", action, strerror(errno));
    return result >= 0;
}

// Standard output is shared with other processes, so it has to stay in blocking mode. After
// POLLOUT, only a file is sure to take more than PIPE_BUF without a wait.
static size_t output_limit(void) {
    struct stat output;
    return fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode) ? SIZE_MAX : PIPE_BUF;
}

// Makes every call on the stream that has work, until it has none or says UDX_EAGAIN.
static void serve_stream(udx_stream_t *stream, struct flow *up, struct flow *down) {
    ssize_t len;
    if (!is_empty(up)) {
        len = check(udx_stream_write(stream, up->buffer + up->start, up->end - up->start, 0));
        if (len > 0) up->start += len;
    } else if (up->has_ended) {
        check(udx_stream_shutdown(stream, 0));
    }
    if (is_empty(down) && !down->has_ended) {
        len = check(udx_stream_read(stream, down->buffer, sizeof down->buffer, 0));
        if (len >= 0) refill(down, len);
    }
}

static void pump(udx_t *udx, udx_stream_t *stream) {
    static struct flow up, down;
    size_t limit = output_limit();
    for (;;) {
        serve_stream(stream, &up, &down);
        // Asking reports a dead stream even while standard input has nothing to say.
        if (check(udx_stream_closed(stream, 0)) == 0 && down.has_ended) return;

        struct pollfd fds[] = {
            {.fd = udx_fd(udx), .events = POLLIN},
            {.fd = is_empty(&up) && !up.has_ended ? STDIN_FILENO : -1, .events = POLLIN},
            {.fd = is_empty(&down) ? -1 : STDOUT_FILENO, .events = POLLOUT},
        };
        if (!succeeded(poll(fds, 3, -1), "poll")) continue;

        // With one stream it does not matter what the event says: every call is repeated.
        udx_ready_t ready = {.size = sizeof ready};
        if (fds[0].revents) check(udx_poll(udx, &ready, 0));
        if (fds[1].revents) {
            ssize_t len = read(STDIN_FILENO, up.buffer, sizeof up.buffer);
            if (succeeded(len, "read standard input")) refill(&up, len);
        }
        if (fds[2].revents) {
            size_t left = down.end - down.start, most = left < limit ? left : limit;
            ssize_t len = write(STDOUT_FILENO, down.buffer + down.start, most);
            if (succeeded(len, "write standard output")) down.start += len;
        }
    }
}

int main(int argc, char **argv) {
    struct arguments args = parse_arguments(argc, argv);
    signal(SIGPIPE, SIG_IGN);

    udx_t *udx;
    udx_socket_t *socket;
    udx_stream_t *stream;
    struct sockaddr_storage local;
    udx_stream_options_t options = {.size = sizeof options, .seq = args.seq, .ack = args.ack};
    check(udx_new(NULL, &udx));
    check(udx_lookup(udx, args.bind, NULL, &local, 1, UDX_FOREVER));
    check(udx_socket_bind(udx, (struct sockaddr *)&local, sizeof local, 0, &socket));
    check(udx_stream_new(udx, args.id, &options, &stream));
    connect_stream(udx, stream, socket, &args);

    char text[UDX_ADDR_TEXT_LEN];
    check(udx_socket_local_addr(socket, &local));
    check(udx_addr_text((struct sockaddr *)&local, sizeof local, text, sizeof text));
    fprintf(stderr, "ready on %s\n", text);

    pump(udx, stream);

    check(udx_socket_close(socket, UDX_FOREVER));
    udx_stream_free(stream);
    udx_socket_free(socket);
    udx_free(udx);
    return 0;
}
