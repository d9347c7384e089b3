// DNS and interfaces. The argument is the address of the tests' name server.

#include "check.h"

static udx_t *udx;
static struct sockaddr_storage server, addrs[4];
static udx_lookup_options_t options;

static ssize_t look_up(const char *name, int family, uint32_t flags, int timeout_ms) {
    options = (udx_lookup_options_t){sizeof options, family, flags, &server, 1};
    return udx_lookup(udx, name, &options, addrs, 4, timeout_ms);
}

static void literals_and_localhost_need_no_server(void) {
    udx_lookup_options_t host = {.size = sizeof host, .flags = UDX_LOOKUP_NO_PORT};
    EQ(udx_lookup(udx, "localhost:80", NULL, NULL, 0, TIMEOUT), 2);
    EQ(udx_lookup(udx, "localhost", &host, addrs, 4, TIMEOUT), 2);
    CHECK(is_text(addrs[0], "127.0.0.1:0") && is_text(addrs[1], "[::1]:0"));
    FAILS(udx_lookup(udx, "localhost", NULL, addrs, 4, TIMEOUT), UDX_EINVAL, "port is missing");

    const char *longest = "[ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff%4294967295]:65535";
    CHECK(is_text(parse(udx, longest), longest));
    char text[12];
    EQ(udx_addr_text(ADDR(addrs[0]), text, 12), 11);
    EQ(udx_addr_text(ADDR(addrs[0]), text, 11), UDX_EMSGSIZE);
}

static void a_chosen_name_server_answers(void) {
    EQ(look_up("both.test:80", 0, 0, TIMEOUT), 2);
    CHECK(is_text(addrs[0], "192.0.2.1:80") && is_text(addrs[1], "[2001:db8::1]:80"));
    EQ(look_up("both.test", AF_INET6, UDX_LOOKUP_NO_PORT, TIMEOUT), 1);
    CHECK(is_text(addrs[0], "[2001:db8::1]:0"));
    EQ(look_up("many.test:80", AF_INET, 0, TIMEOUT), 4);
    FAILS(look_up("six.test:80", AF_INET, 0, TIMEOUT), UDX_EHOSTNOTFOUND, "six.test");
    FAILS(look_up("broken.test:80", 0, 0, TIMEOUT), UDX_EIO, "broken.test");
    FAILS(look_up("silent.test:80", 0, 0, 20), UDX_ETIMEDOUT, "silent.test");
    CHECK(!is_readable(udx, 0));
}

static void an_event_loop_looks_up_without_blocking(void) {
    udx_lookup_t *lookup;
    ssize_t count;
    options = (udx_lookup_options_t){sizeof options, 0, 0, &server, 1};
    OK(udx_lookup_start(udx, "four.test:443", &options, &lookup));
    while ((count = udx_lookup_wait(lookup, NULL, 0, 0)) == UDX_EAGAIN)
        await_ready(udx, lookup, UDX_READY_READ);
    EQ(count, 1);
    OK(udx_lookup_cancel(lookup));
    EQ(udx_lookup_wait(lookup, addrs, 4, 0), 1);
    CHECK(is_text(addrs[0], "192.0.2.1:443"));
    udx_lookup_free(lookup);
}

static void check_has_loopback(const udx_interface_t *list, ssize_t count) {
    while (--count >= 0 && !is_text(list[count].address, "127.0.0.1:0")) continue;
    CHECK(count >= 0);
    CHECK(list[count].is_internal && list[count].index > 0 && strcmp(list[count].name, "lo") == 0);
}

static void the_interfaces_include_loopback(void) {
    udx_interface_t list[64] = {{.size = sizeof list[0]}};
    CHECK(udx_interfaces(NULL, 0) > 0);
    EQ(udx_interfaces(list, 1), 1);
    EQ(list[1].size, 0);
    check_has_loopback(list, udx_interfaces(list, 64));

    udx_watcher_t *watcher;
    udx_interface_t seen[64] = {{.size = sizeof seen[0]}};
    OK(udx_watcher_new(udx, &watcher));
    check_has_loopback(seen, udx_watcher_current(watcher, seen, 64));
    OK(udx_watcher_pause(watcher));
    EQ(udx_watcher_changed(watcher, 10), UDX_EAGAIN);
    OK(udx_watcher_close(watcher));
    OK(udx_watcher_resume(watcher));
    EQ(udx_watcher_changed(watcher, TIMEOUT), UDX_EOF);
    udx_watcher_free(watcher);
}

int main(int argc, char **argv) {
    EQ(argc, 2);
    udx = new_udx(DEFAULTS);
    server = parse(udx, argv[1]);
    literals_and_localhost_need_no_server();
    a_chosen_name_server_answers();
    an_event_loop_looks_up_without_blocking();
    the_interfaces_include_loopback();
    udx_free(udx);
    return 0;
}
