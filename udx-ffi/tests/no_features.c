// What a library with neither `dns` nor `interfaces` does. .ci/release builds that and runs this.

#include "c/check.h"

static void reads_as(udx_t *udx, const char *text, uint32_t flags, const char *expected) {
    udx_lookup_options_t options = {.size = sizeof options, .flags = flags};
    struct sockaddr_storage addr;
    char found[UDX_ADDR_TEXT_LEN];
    EQ(udx_lookup(udx, text, &options, &addr, 1, TIMEOUT), 1);
    CHECK(udx_addr_text(ADDR(addr), found, sizeof found) > 0 && strcmp(found, expected) == 0);
}

int main(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    udx_lookup_options_t only_v6 = {.size = sizeof only_v6, .family = AF_INET6};
    struct sockaddr_storage addr;
    udx_watcher_t *watcher;

    reads_as(p.udx, "[fe80::1%2]:80", 0, "[fe80::1%2]:80");
    reads_as(p.udx, "[::ffff:192.0.2.1]:80", 0, "192.0.2.1:80");
    reads_as(p.udx, "::1", UDX_LOOKUP_NO_PORT, "[::1]:0");
    reads_as(p.udx, "[::1]", UDX_LOOKUP_NO_PORT, "[::1]:0");
    FAILS(udx_lookup(p.udx, "192.0.2.1:80", &only_v6, &addr, 1, TIMEOUT), UDX_EINVAL, "not IPv6");
    FAILS(udx_lookup(p.udx, "localhost:80", NULL, &addr, 1, TIMEOUT), UDX_EINVAL, "feature `dns`");
    FAILS(udx_interfaces(NULL, 0), UDX_EINVAL, "feature `interfaces`");
    FAILS(udx_watcher_new(p.udx, &watcher), UDX_EINVAL, "feature `interfaces`");
    free_pair(p);
    return 0;
}
