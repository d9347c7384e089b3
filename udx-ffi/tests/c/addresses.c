// Hosts with several addresses, sockets that the app has made, and peers that move.

#include "check.h"

static struct sockaddr_storage with_host(struct sockaddr_storage addr, const char *host) {
    struct sockaddr_in v4;
    memcpy(&v4, &addr, sizeof v4);
    EQ(inet_pton(AF_INET, host, &v4.sin_addr), 1);
    memcpy(&addr, &v4, sizeof v4);
    return addr;
}

static void hear_from(udx_socket_t *socket, struct sockaddr_storage expected) {
    struct sockaddr_storage from;
    char byte;
    EQ(udx_socket_recv_from(socket, &byte, 1, &from, TIMEOUT), 1);
    text_t text = text_of(expected);
    CHECK(is_text(from, text.text));
}

static void a_wildcard_socket_answers_from_the_address_that_was_used(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    struct sockaddr_storage any = parse(p.udx, "0.0.0.0:0");
    udx_socket_free(p.there);
    OK(udx_socket_bind(p.udx, ADDR(any), 0, &p.there));
    struct sockaddr_storage second = with_host(addr_of(p.there), "127.0.0.2");
    text_t text = text_of(second);

    udx_addr_pair_t path;
    char byte;
    EQ(udx_socket_recv_with_path(p.there, &byte, 1, &path, 0), UDX_EAGAIN);
    OK(udx_socket_send_to(p.here, "?", 1, ADDR(second), 0, TIMEOUT));
    await_ready(p.udx, p.there, UDX_READY_READ);
    EQ(udx_socket_recv_with_path(p.there, &byte, 1, &path, 0), 1);
    CHECK(byte == '?' && is_at(path.remote_addr, p.here) && is_text(path.local_addr, text.text));
    OK(udx_socket_send_with_path(p.there, "!", 1, &path, TIMEOUT));
    hear_from(p.here, second);
    OK(udx_socket_try_send_with_path(p.there, "!", 1, &path));
    hear_from(p.here, second);

    OK(udx_stream_connect(p.a, p.here, 2, ADDR(second)));
    OK(udx_stream_connect_path(p.b, p.there, 1, &path));
    udx_event_t connected = next_event(p.b, UDX_EVENT_CONNECTED);
    CHECK(is_text(connected.local_addr, text.text));
    say(p.b, "first");
    hear(p.a, "first");
    EQ(stats_of(p.a).refused_packets, 0);

    udx_addr_pair_t by_hand = {.remote_addr = addr_of(p.here)};
    OK(udx_socket_try_send_with_path(p.there, "!", 1, &by_hand));
    hear_from(p.here, with_host(second, "127.0.0.1"));
    by_hand.local_addr.ss_family = AF_UNIX;
    EQ(udx_socket_try_send_with_path(p.there, "!", 1, &by_hand), UDX_EFAMILY);
    free_pair(p);
}

static void a_socket_of_the_app_is_adopted_and_its_descriptor_left_alone(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    struct sockaddr_storage addr = parse(p.udx, "127.0.0.1:0");
    int descriptor = socket(AF_INET, SOCK_DGRAM, 0);
    udx_socket_free(p.there);
    FAILS(udx_socket_adopt(p.udx, descriptor, 0, &p.there), UDX_EINVAL, "not bound");
    OK(bind(descriptor, ADDR(addr)));
    FAILS(udx_socket_adopt(p.udx, descriptor, UDX_BIND_IPV6_ONLY, &p.there), UDX_EINVAL, "flags");
    FAILS(udx_socket_adopt(p.udx, -1, 0, &p.there), UDX_EIO, "descriptor -1");
    CHECK(udx_last_errno() == EBADF && p.there == NULL);

    OK(udx_socket_adopt(p.udx, descriptor, UDX_BIND_NO_OFFLOAD, &p.there));
    OK(getsockname(descriptor, (struct sockaddr *)&addr, &(socklen_t){sizeof addr}));
    CHECK(is_at(addr, p.there));
    OK(close(descriptor));
    join(p.a, p.here, 2, p.there);
    join(p.b, p.there, 1, p.here);
    say(p.a, "adopted");
    hear(p.b, "adopted");
    free_pair(p);
}

static void a_move_stalls_until_the_peer_roams_and_is_then_confirmed(void) {
    pair_t p = new_pair();
    say(p.a, "before");
    hear(p.b, "before");
    OK(udx_stream_acked(p.a, TIMEOUT));
    udx_socket_t *elsewhere = new_socket(p.udx);
    struct sockaddr_storage remote = addr_of(p.there);
    OK(udx_stream_change_remote(p.a, elsewhere, 2, ADDR(remote), NULL));
    OK(udx_socket_close(p.here, TIMEOUT));
    say(p.a, "after");
    EQ(udx_stream_path_confirmed(p.a, 0), UDX_EAGAIN);
    next_event(p.a, UDX_EVENT_STALLED);
    EQ(udx_stream_path_confirmed(p.a, 0), UDX_EAGAIN);

    OK(udx_stream_set_roaming(p.b, true));
    hear(p.b, "after");
    do await_ready(p.udx, p.a, UDX_READY_PATH_CONFIRMED);
    while (udx_stream_path_confirmed(p.a, 0) == UDX_EAGAIN);
    OK(udx_stream_path_confirmed(p.a, 0));
    for (bool is_confirmed = false, has_resumed = false; !is_confirmed || !has_resumed;) {
        udx_event_t event = {.size = sizeof event};
        OK(udx_stream_next_event(p.a, &event, TIMEOUT));
        has_resumed |= event.kind == UDX_EVENT_RESUMED;
        is_confirmed |= event.kind == UDX_EVENT_PATH_CONFIRMED && event.path.socket == elsewhere;
    }
    CHECK(udx_stream_remote_addr(p.b, &remote) == UDX_OK && is_at(remote, elsewhere));
    udx_socket_free(elsewhere);
    free_pair(p);
}

static void a_peer_that_restarts_with_the_same_ids_is_an_error(void) {
    pair_t p = new_pair();
    udx_t *again = new_udx(DEFAULTS);
    udx_stream_t *successor = new_stream(again, 1);
    say(p.a, "one");
    hear(p.b, "one");
    // The first life moves off in silence, and leaves its port to the second.
    struct sockaddr_storage addr = addr_of(p.here);
    udx_socket_t *away = new_socket(p.udx), *reborn;
    struct sockaddr_storage nowhere = addr_of(away);
    OK(udx_stream_acked(p.a, TIMEOUT));
    OK(udx_stream_change_remote(p.a, away, 9, ADDR(nowhere), NULL));
    OK(udx_socket_close(p.here, TIMEOUT));
    OK(udx_socket_bind(again, ADDR(addr), 0, &reborn));
    join(successor, reborn, 2, p.there);
    say(successor, "other");
    FAILS(udx_stream_closed(p.b, TIMEOUT), UDX_ERESTARTED, "restarted");
    udx_stream_free(successor);
    udx_socket_free(reborn);
    udx_free(again);
    udx_socket_free(away);
    free_pair(p);
}

int main(void) {
    a_wildcard_socket_answers_from_the_address_that_was_used();
    a_socket_of_the_app_is_adopted_and_its_descriptor_left_alone();
    a_move_stalls_until_the_peer_roams_and_is_then_confirmed();
    a_peer_that_restarts_with_the_same_ids_is_an_error();
    return 0;
}
