// A NULL handle is tried on every function by a program that the Rust tests write from the header.

#include "check.h"

static pair_t p;
static struct sockaddr_storage remote;
static char byte;

static void null_is_refused_wherever_something_is_needed(void) {
    udx_lookup_t *lookup;
    FAILS(udx_new(NULL, NULL), UDX_EINVAL, "udx is NULL");
    FAILS(udx_stream_connect(p.a, NULL, 2, ADDR(remote)), UDX_EINVAL, "udx_socket_t is NULL");
    FAILS(udx_stream_write(p.a, NULL, 1, 0), UDX_EINVAL, "data is NULL");
    struct iovec parts[] = {{&byte, 1}, {NULL, 1}};
    const long long results[] = {
        udx_poll(p.udx, NULL, 0),
        udx_stats(p.udx, NULL),
        udx_socket_bind(p.udx, ADDR(remote), 0, NULL),
        udx_socket_local_addr(p.here, NULL),
        udx_socket_streams(p.here, NULL, 1),
        udx_socket_send_to(p.here, NULL, 1, ADDR(remote), 0, 0),
        udx_socket_try_send_to(p.here, "x", 1, NULL, sizeof remote, 0),
        udx_socket_recv_from(p.here, NULL, 1, NULL, 0),
        udx_socket_join_multicast_v4(p.here, NULL, NULL),
        udx_socket_join_multicast_v6(p.here, NULL, 0),
        udx_socket_stats(p.here, NULL),
        udx_stream_new(p.udx, 7, NULL, NULL),
        udx_stream_change_remote(p.a, NULL, 2, ADDR(remote), NULL),
        udx_stream_relay_to(p.a, NULL),
        udx_stream_socket(p.a, NULL),
        udx_stream_remote_addr(p.a, NULL),
        udx_stream_read(p.a, NULL, 1, 0),
        udx_stream_read_chunk(p.a, NULL, 0),
        udx_stream_read_frame(p.a, NULL, 0),
        udx_stream_writev(p.a, NULL, 1, 0),
        udx_stream_writev(p.a, parts, 2, 0),
        udx_stream_write_frame(p.a, NULL, 1, NULL, 0),
        udx_stream_send_message(p.a, NULL, 1, 0),
        udx_stream_recv_message(p.a, NULL, 1, NULL, 0),
        udx_stream_next_event(p.a, NULL, 0),
        udx_stream_stats(p.a, NULL),
        udx_socket_adopt(p.udx, 0, 0, NULL),
        udx_socket_listen(p.here, 0, NULL),
        udx_socket_dial(p.here, ADDR(remote), NULL, 1),
        udx_dial_start(p.here, ADDR(remote), NULL),
        udx_socket_recv_with_path(p.here, NULL, 1, NULL, 0),
        udx_socket_send_with_path(p.here, "x", 1, NULL, 0),
        udx_socket_try_send_with_path(p.here, "x", 1, NULL),
        udx_stream_connect_path(p.a, p.here, 2, NULL),
        udx_interfaces(NULL, 1),
        udx_watcher_new(p.udx, NULL),
        udx_lookup(p.udx, "localhost:1", NULL, NULL, 1, 0),
        udx_lookup_start(p.udx, NULL, NULL, &lookup),
        udx_addr_text(ADDR(remote), NULL, 64),
    };
    for (size_t i = 0; i < sizeof results / sizeof *results; i++) EQ(results[i], UDX_EINVAL);
    EQ(udx_stream_written(p.a), 0);
}

static void numbers_out_of_range_are_refused(void) {
    udx_stream_t *stream;
    udx_socket_t *socket;
    FAILS(udx_stream_write(p.a, &byte, SIZE_MAX, 0), UDX_EINVAL, "length");
    EQ(udx_stream_read(p.a, &byte, SIZE_MAX, 0), UDX_EINVAL);
    FAILS(udx_stream_read(p.a, &byte, 0, 0), UDX_EINVAL, "capacity is 0");
    EQ(udx_socket_send_to(p.here, &byte, 1 << 30, ADDR(remote), 0, 0), UDX_EMSGSIZE);
    FAILS(udx_stream_read(p.a, &byte, 1, -2), UDX_EINVAL, "-2 ms");
    FAILS(udx_stream_acked_to(p.a, 1, 0), UDX_EINVAL, "receipt is 1");
    FAILS(udx_stream_set_keepalive(p.a, -1), UDX_EINVAL, "interval_ms is -1");
    FAILS(udx_stream_new(p.udx, 1LL << 32, NULL, &stream), UDX_EINVAL, "id is 4294967296");
    EQ(udx_stream_new(p.udx, -2, NULL, &stream), UDX_EINVAL);
    FAILS(udx_socket_set_ttl(p.here, 256), UDX_EINVAL, "ttl is 256");
    EQ(udx_socket_set_ttl(p.here, 0), UDX_EINVAL);
    EQ(udx_socket_set_multicast_ttl(p.here, -1), UDX_EINVAL);
    EQ(udx_socket_try_send_to(p.here, "x", 1, ADDR(remote), 256), UDX_EINVAL);
    FAILS(udx_socket_bind_any(p.udx, 0, 0x81, &socket), UDX_EINVAL, "0x80");

    udx_stream_options_t frames = {.size = sizeof frames, .max_frame_len = UDX_MAX_FRAME_LEN + 1};
    EQ(udx_stream_new(p.udx, 7, &frames, &stream), UDX_EINVAL);
    udx_lookup_options_t flags = {.size = sizeof flags, .flags = 2};
    EQ(udx_lookup(p.udx, "localhost:1", &flags, NULL, 0, TIMEOUT), UDX_EINVAL);
    FAILS(udx_lookup(p.udx, "\xff:1", NULL, NULL, 0, TIMEOUT), UDX_EINVAL, "UTF-8");
}

static void check_refused(udx_options_t options, const char *text) {
    udx_t *udx = p.udx;
    options.size = sizeof options;
    FAILS(udx_new(&options, &udx), UDX_EINVAL, text);
    CHECK(udx == NULL);
}

static void a_bad_setting_is_named(void) {
    check_refused((udx_options_t){.threads = 257}, "threads is 257");
    check_refused((udx_options_t){.timeout_ms = 9}, "timeout is 9ms");
    check_refused((udx_options_t){.stream_send_limit = 1}, "stream send limit");
    check_refused((udx_options_t){.stream_receive_limit = 1}, "stream receive limit");
    check_refused((udx_options_t){.total_receive_limit = 1}, "total receive limit");
    check_refused((udx_options_t){.event_queue_limit = UDX_NONE}, "event queue limit");
    check_refused((udx_options_t){.lingering_limit = -2}, "lingering_limit is -2");
}

static void an_address_needs_a_known_family_and_its_length(void) {
    struct sockaddr_storage v6 = parse(p.udx, "[::1]:9"), local = {.ss_family = AF_UNIX};
    const struct sockaddr *addr = (struct sockaddr *)&remote;
    char text[UDX_ADDR_TEXT_LEN];
    CHECK(udx_addr_text(addr, sizeof(struct sockaddr_in), text, sizeof text) > 0);
    EQ(udx_addr_text(addr, sizeof(struct sockaddr_in) - 1, text, sizeof text), UDX_EINVAL);
    EQ(udx_addr_text(addr, sizeof remote + 1, text, sizeof text), UDX_EINVAL);
    addr = (struct sockaddr *)&v6;
    CHECK(udx_addr_text(addr, sizeof(struct sockaddr_in6), text, sizeof text) > 0);
    FAILS(udx_addr_text(addr, sizeof(struct sockaddr_in6) - 1, text, 64), UDX_EINVAL, "27");
    FAILS(udx_socket_try_send_to(p.here, "x", 1, ADDR(local), 0), UDX_EFAMILY, "family is 1");

    udx_lookup_options_t options = {.size = sizeof options, .family = AF_UNIX};
    EQ(udx_lookup(p.udx, "localhost:1", &options, NULL, 0, TIMEOUT), UDX_EFAMILY);
    options = (udx_lookup_options_t){sizeof options, 0, 0, &local, 1};
    EQ(udx_lookup(p.udx, "localhost:1", &options, NULL, 0, TIMEOUT), UDX_EFAMILY);
}

static void structs_of_earlier_and_later_versions_work(void) {
    udx_stats_t stats = {.size = offsetof(udx_stats_t, streams), .streams = 99};
    OK(udx_stats(p.udx, &stats));
    CHECK(stats.sockets == 2 && stats.streams == 99 && stats.size < sizeof stats);
    stats.size = 0;
    FAILS(udx_stats(p.udx, &stats), UDX_EINVAL, "sizeof(udx_stats_t)");
    stats.size = SIZE_MAX;
    EQ(udx_stats(p.udx, &stats), UDX_EINVAL);

    struct {
        udx_interface_t known;
        uint64_t added;
    } list[2] = {{.known.size = sizeof list[0], .added = 99}};
    ssize_t count = udx_interfaces(&list[0].known, 2);
    CHECK(count > 0 && list[0].added == 0 && list[count - 1].known.size == sizeof list[0]);

    udx_t *udx;
    struct {
        udx_options_t known;
        uint64_t added;
    } options = {.known.size = sizeof options, .added = 1};
    FAILS(udx_new(&options.known, &udx), UDX_EINVAL, "later version");
    options.added = 0;
    OK(udx_new(&options.known, &udx));
    udx_free(udx);
    options.known = (udx_options_t){.size = offsetof(udx_options_t, timeout_ms), .timeout_ms = 1};
    OK(udx_new(&options.known, &udx));
    udx_free(udx);
}

static void *fail_elsewhere(void *unused) {
    EQ(strcmp(udx_last_error(), udx_strerror(UDX_OK)), 0);
    EQ(udx_fd(NULL), UDX_EINVAL);
    return unused;
}

static void each_code_has_a_text_and_each_thread_a_last_error(void) {
    for (int code = UDX_ECHANNELRULE; code <= UDX_OK; code++)
        for (int other = code + 1; other <= 1; other++)
            CHECK(strcmp(udx_strerror(code), udx_strerror(other)) != 0);
    EQ(udx_socket_set_ttl(p.here, 999), UDX_EINVAL);
    OK(pthread_join(spawn(fail_elsewhere, NULL), NULL));
    OK(udx_socket_set_ttl(p.here, 9));
    CHECK(strstr(udx_last_error(), "999") && udx_last_errno() == 0);
}

int main(int argc, char **argv) {
    CHECK(argc == 2 && strcmp(udx_version(), argv[1]) == 0);
    p = new_pair();
    remote = addr_of(p.there);
    null_is_refused_wherever_something_is_needed();
    numbers_out_of_range_are_refused();
    a_bad_setting_is_named();
    an_address_needs_a_known_family_and_its_length();
    structs_of_earlier_and_later_versions_work();
    each_code_has_a_text_and_each_thread_a_last_error();
    free_pair(p);
    return 0;
}
