// Changes an address, so it runs in a network namespace of its own.

#include "check.h"

static bool has_address(udx_watcher_t *watcher, const char *text) {
    udx_interface_t list[8] = {{.size = sizeof list[0]}};
    bool is_found = false;
    for (ssize_t i = udx_watcher_current(watcher, list, 8); i-- > 0;)
        is_found |= is_text(list[i].address, text);
    return is_found;
}

int main(void) {
    udx_t *udx = new_udx(DEFAULTS);
    udx_watcher_t *watcher;
    EQ(udx_interfaces(NULL, 0), 0);
    OK(system("ip link set lo up"));
    OK(udx_watcher_new(udx, &watcher));

    EQ(udx_watcher_changed(watcher, 0), UDX_EAGAIN);
    OK(system("ip address add 192.0.2.7/32 dev lo"));
    await_ready(udx, watcher, UDX_READY_READ);
    OK(udx_watcher_changed(watcher, 0));
    CHECK(has_address(watcher, "192.0.2.7:0"));

    OK(udx_watcher_pause(watcher));
    OK(system("ip address del 192.0.2.7/32 dev lo"));
    EQ(udx_watcher_changed(watcher, 50), UDX_EAGAIN);
    OK(udx_watcher_resume(watcher));
    OK(udx_watcher_changed(watcher, TIMEOUT));
    CHECK(!has_address(watcher, "192.0.2.7:0"));

    udx_watcher_free(watcher);
    udx_free(udx);
    return 0;
}
