// Bulk transfer through the C API, with blocking calls. It takes the place of either end of the
// Rust `perf` example, for one stream:
//
//   perf send --bind HOST:PORT --remote HOST:PORT --bytes N [--size N] [--first-id N] [--json]
//   perf recv --bind HOST:PORT --remote HOST:PORT [--first-id N] [--json]

#define _POSIX_C_SOURCE 200809L

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <udx.h>

static struct {
    const char *bind, *remote;
    uint64_t bytes, size, id;
    bool is_sender, is_json;
} args = {.size = 65536, .id = 1};

// Counts bytes from the first, as the Rust example does.
static struct {
    uint64_t bytes;
    double started;
} meter;

static void require(bool condition, const char *cause) {
    if (!condition) {
        fprintf(stderr, "error: %s\n", cause);
        exit(1);
    }
}

static ssize_t check(ssize_t result) {
    if (result < 0) require(false, udx_last_error());
    return result;
}

static uint64_t number(const char *text, uint64_t most) {
    char *end;
    uint64_t value = strtoull(text, &end, 10);
    require(*text >= '0' && *text <= '9' && !*end && value <= most, "a number is out of range");
    return value;
}

static void parse_arguments(int argc, char **argv) {
    static const struct option FLAGS[] = {
        {"bind", required_argument, NULL, 'b'},     {"remote", required_argument, NULL, 'r'},
        {"bytes", required_argument, NULL, 'n'},    {"size", required_argument, NULL, 's'},
        {"first-id", required_argument, NULL, 'i'}, {"json", no_argument, NULL, 'j'},
        {NULL, 0, NULL, 0},
    };
    for (int flag; (flag = getopt_long(argc, argv, "", FLAGS, NULL)) != -1;) {
        switch (flag) {
        case 'b': args.bind = optarg; break;
        case 'r': args.remote = optarg; break;
        case 'n': args.bytes = number(optarg, INT64_MAX); break;
        case 's': args.size = number(optarg, INT32_MAX); break;
        case 'i': args.id = number(optarg, UINT32_MAX); break;
        case 'j': args.is_json = true; break;
        default: exit(1);
        }
    }
    const char *role = optind == argc - 1 ? argv[optind] : "";
    args.is_sender = strcmp(role, "send") == 0;
    require(args.is_sender || strcmp(role, "recv") == 0, "the role is send or recv");
    require(args.bind && args.remote, "--bind and --remote are required");
    require(!args.is_sender || args.bytes > 0, "send needs --bytes");
    require(args.size > 0, "--size is 0");
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static ssize_t count(ssize_t len) {
    if (meter.bytes == 0) meter.started = now();
    meter.bytes += len;
    return len;
}

static void report(const char *verb) {
    double seconds = now() - meter.started, mbit = meter.bytes * 8 / (seconds + 1e-9) / 1e6;
    if (args.is_json)
        printf("{\"bytes\":%" PRIu64 ",\"seconds\":%f,\"mbit\":%f}\n", meter.bytes, seconds, mbit);
    else
        printf("%s %" PRIu64 " bytes in %.2f s: %.1f Mbit/s\n", verb, meter.bytes, seconds, mbit);
}

static void send_all(udx_stream_t *stream, char *buffer) {
    memset(buffer, 7, args.size);
    for (uint64_t left; (left = args.bytes - meter.bytes) > 0;) {
        size_t len = left < args.size ? left : args.size;
        count(check(udx_stream_write(stream, buffer, len, UDX_FOREVER)));
    }
    check(udx_stream_shutdown(stream, UDX_FOREVER));
    check(udx_stream_closed(stream, UDX_FOREVER));
    report("Sent");
}

static void receive_all(udx_stream_t *stream, char *buffer) {
    while (count(check(udx_stream_read(stream, buffer, args.size, UDX_FOREVER))) > 0) continue;
    report("Received");
    check(udx_stream_shutdown(stream, UDX_FOREVER));
}

int main(int argc, char **argv) {
    parse_arguments(argc, argv);
    char *buffer = malloc(args.size), text[UDX_ADDR_TEXT_LEN];
    require(buffer != NULL, "out of memory");

    udx_t *udx;
    udx_socket_t *socket;
    udx_stream_t *stream;
    struct sockaddr_storage storage;
    struct sockaddr *addr = (struct sockaddr *)&storage;
    check(udx_new(NULL, &udx));
    check(udx_stream_new(udx, args.id, NULL, &stream));
    check(udx_lookup(udx, args.bind, NULL, &storage, 1, UDX_FOREVER));
    check(udx_socket_bind(udx, addr, sizeof storage, 0, &socket));
    check(udx_lookup(udx, args.remote, NULL, &storage, 1, UDX_FOREVER));
    check(udx_stream_connect(stream, socket, args.id, addr, sizeof storage));
    check(udx_socket_local_addr(socket, &storage));
    check(udx_addr_text(addr, sizeof storage, text, sizeof text));
    fprintf(stderr, "ready on %s\n", text);

    (args.is_sender ? send_all : receive_all)(stream, buffer);

    check(udx_socket_close(socket, UDX_FOREVER));
    udx_stream_free(stream);
    udx_socket_free(socket);
    udx_free(udx);
    free(buffer);
    return 0;
}
