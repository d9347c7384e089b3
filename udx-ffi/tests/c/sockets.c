#include "check.h"

static void datagrams_arrive_with_their_source(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    struct sockaddr_storage to = addr_of(p.there), from;
    char buffer[8] = {0};
    EQ(udx_socket_recv_from(p.there, buffer, sizeof buffer, &from, 1), UDX_EAGAIN);
    OK(udx_socket_send_to(p.here, "ping", 4, ADDR(to), 0, TIMEOUT));
    EQ(udx_socket_recv_from(p.there, buffer, sizeof buffer, &from, TIMEOUT), 4);
    CHECK(strcmp(buffer, "ping") == 0 && is_at(from, p.here));
    OK(udx_socket_try_send_to(p.here, NULL, 0, ADDR(to), 0));
    EQ(udx_socket_recv_from(p.there, buffer, sizeof buffer, NULL, TIMEOUT), 0);
    OK(udx_socket_try_send_to(p.here, "too long", 8, ADDR(to), 0));
    EQ(udx_socket_recv_from(p.there, buffer, 3, NULL, TIMEOUT), UDX_EMSGSIZE);
    EQ(strcmp(buffer, "toog"), 0);

    udx_socket_stats_t stats = {.size = sizeof stats};
    OK(udx_socket_stats(p.here, &stats));
    CHECK(stats.traffic.packets_sent == 3 && stats.traffic.bytes_sent == 12);
    udx_stats_t total = {.size = sizeof total};
    OK(udx_stats(p.udx, &total));
    CHECK(total.sockets == 2 && total.streams == 2 && total.traffic.bytes_sent == 12);
    free_pair(p);
}

static int next_ttl(int fd) {
    union {
        struct cmsghdr header;
        char room[64];
    } control;
    struct msghdr message = {.msg_control = &control, .msg_controllen = sizeof control};
    int ttl;
    CHECK(recvmsg(fd, &message, 0) >= 0 && control.header.cmsg_type == IP_TTL);
    memcpy(&ttl, CMSG_DATA(&control.header), sizeof ttl);
    return ttl;
}

static void a_ttl_is_for_the_socket_or_for_one_datagram(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    struct sockaddr_storage to = parse(p.udx, "127.0.0.1:0");
    socklen_t len = sizeof to;
    int fd = socket(AF_INET, SOCK_DGRAM, 0), on = 1;
    OK(setsockopt(fd, IPPROTO_IP, IP_RECVTTL, &on, sizeof on));
    OK(bind(fd, ADDR(to)));
    OK(getsockname(fd, (struct sockaddr *)&to, &len));

    OK(udx_socket_set_ttl(p.here, 33));
    EQ(udx_socket_ttl(p.here), 33);
    OK(udx_socket_send_to(p.here, "x", 1, ADDR(to), 5, TIMEOUT));
    EQ(next_ttl(fd), 5);
    OK(udx_socket_try_send_to(p.here, "x", 1, ADDR(to), 255));
    EQ(next_ttl(fd), 255);
    OK(udx_socket_send_to(p.here, "x", 1, ADDR(to), 0, TIMEOUT));
    EQ(next_ttl(fd), 33);
    close(fd);
    free_pair(p);
}

static void options_read_back(udx_socket_t *socket) {
    OK(udx_socket_set_recv_buffer_size(socket, 16384));
    OK(udx_socket_set_send_buffer_size(socket, 32768));
    EQ(udx_socket_recv_buffer_size(socket), 2 * 16384);
    EQ(udx_socket_send_buffer_size(socket), 2 * 32768);
    EQ(udx_socket_broadcast(socket), 0);
    OK(udx_socket_set_broadcast(socket, true));
    EQ(udx_socket_broadcast(socket), 1);
    EQ(udx_socket_multicast_loop(socket), 1);
    OK(udx_socket_set_multicast_loop(socket, false));
    EQ(udx_socket_multicast_loop(socket), 0);
    EQ(udx_socket_multicast_ttl(socket), 1);
    OK(udx_socket_set_multicast_ttl(socket, 0));
    EQ(udx_socket_multicast_ttl(socket), 0);
    EQ(udx_socket_dscp(socket), 0);
    OK(udx_socket_set_dscp(socket, 46));
    FAILS(udx_socket_set_dscp(socket, 64), UDX_EINVAL, "the DSCP is 64");
    FAILS(udx_socket_set_dscp(socket, -1), UDX_EINVAL, "-1");
    EQ(udx_socket_dscp(socket), 46);
}

static void multicast_reaches_a_member_on_loopback(udx_t *udx) {
    struct in_addr group = {inet_addr("239.255.49.77")}, loopback = {htonl(INADDR_LOOPBACK)};
    struct sockaddr_storage to = parse(udx, "239.255.49.77:0");
    udx_socket_t *member, *sender = new_socket(udx);
    char byte;
    OK(udx_socket_bind(udx, ADDR(to), 0, &member));
    to = addr_of(member);
    OK(udx_socket_join_multicast_v4(member, &group, &loopback));
    OK(udx_socket_set_multicast_interface_v4(sender, &loopback));
    OK(udx_socket_set_multicast_ttl(sender, 0));
    OK(udx_socket_send_to(sender, "m", 1, ADDR(to), 0, TIMEOUT));
    EQ(udx_socket_recv_from(member, &byte, 1, NULL, TIMEOUT), 1);
    OK(udx_socket_leave_multicast_v4(member, &group, &loopback));
    FAILS(udx_socket_leave_multicast_v4(member, &group, &loopback), UDX_EIO, "239.255.49.77");
    EQ(udx_last_errno(), EADDRNOTAVAIL);
    OK(udx_socket_set_multicast_interface_v4(sender, NULL));
    udx_socket_free(member);
    udx_socket_free(sender);
}

static void ipv6_has_its_own_groups_and_flag(udx_t *udx, udx_socket_t *ipv4) {
    enum { LOOPBACK_INDEX = 1 };
    struct sockaddr_storage v4 = addr_of(ipv4), v6 = parse(udx, "[::1]:0");
    struct in6_addr group;
    udx_socket_t *socket;
    if (udx_socket_bind(udx, ADDR(v6), 0, &socket) == UDX_EIO) {
        CHECK(udx_last_errno() == EADDRNOTAVAIL || udx_last_errno() == EAFNOSUPPORT);
        fputs("skipped the IPv6 checks: this machine has no ::1\n", stderr);
        return;
    }
    v6 = addr_of(socket);
    EQ(udx_socket_try_send_to(ipv4, "x", 1, ADDR(v6), 0), UDX_EFAMILY);
    EQ(inet_pton(AF_INET6, "ff01::4977", &group), 1);
    OK(udx_socket_set_multicast_interface_v6(socket, LOOPBACK_INDEX));
    OK(udx_socket_join_multicast_v6(socket, &group, LOOPBACK_INDEX));
    OK(udx_socket_leave_multicast_v6(socket, &group, LOOPBACK_INDEX));
    FAILS(udx_socket_leave_multicast_v6(socket, &group, LOOPBACK_INDEX), UDX_EIO, "ff01::4977");
    udx_socket_free(socket);

    OK(udx_socket_bind_any(udx, 0, UDX_BIND_IPV6_ONLY, &socket));
    EQ(addr_of(socket).ss_family, AF_INET6);
    EQ(udx_socket_try_send_to(socket, "x", 1, ADDR(v4), 0), UDX_EFAMILY);
    udx_socket_free(socket);
}

static void an_address_is_shared_only_by_consent(udx_t *udx) {
    struct sockaddr_storage addr = parse(udx, "127.0.0.1:0");
    udx_socket_t *first, *second;
    OK(udx_socket_bind(udx, ADDR(addr), UDX_BIND_REUSE_ADDRESS | UDX_BIND_NO_OFFLOAD, &first));
    addr = addr_of(first);
    FAILS(udx_socket_bind(udx, ADDR(addr), 0, &second), UDX_EADDRINUSE, "127.0.0.1");
    CHECK(second == NULL && udx_last_errno() == EADDRINUSE);
    uint16_t port = ntohs(((struct sockaddr_in *)&addr)->sin_port);
    EQ(udx_socket_bind_any(udx, port, 0, &second), UDX_EADDRINUSE);
    OK(udx_socket_bind(udx, ADDR(addr), UDX_BIND_REUSE_ADDRESS, &second));
    udx_socket_free(first);
    udx_socket_free(second);
}

static void a_socket_lists_its_streams_and_closes_after_them(void) {
    pair_t p = new_unconnected_pair(DEFAULTS);
    udx_stream_t *streams[3] = {NULL};
    EQ(udx_socket_is_idle(p.here), 1);
    EQ(udx_socket_busy(p.here, 0), UDX_EAGAIN);
    join(p.a, p.here, 2, p.here);
    join(p.b, p.here, 1, p.here);
    await_ready(p.udx, p.here, UDX_READY_BUSY);
    OK(udx_socket_busy(p.here, 0));
    EQ(udx_socket_is_idle(p.here), 0);
    EQ(udx_socket_streams(p.here, NULL, 0), 2);
    EQ(udx_socket_streams(p.here, streams, 1), 1);
    CHECK(streams[0] == p.a && streams[1] == NULL);
    udx_stream_free(p.a);
    p.a = NULL;
    EQ(udx_socket_streams(p.here, streams, 3), 1);
    CHECK(streams[0] == p.b);

    EQ(udx_socket_idle(p.here, 0), UDX_EAGAIN);
    OK(udx_stream_shutdown(p.b, TIMEOUT));
    await_ready(p.udx, p.here, UDX_READY_IDLE);
    OK(udx_socket_idle(p.here, TIMEOUT));
    EQ(udx_socket_closed(p.here, 0), UDX_EAGAIN);
    EQ(udx_socket_is_closed(p.here), 0);
    EQ(udx_socket_is_closing(p.here), 0);
    OK(udx_socket_close(p.here, TIMEOUT));
    await_ready(p.udx, p.here, UDX_READY_CLOSED);
    OK(udx_socket_closed(p.here, 0));
    EQ(udx_socket_is_closed(p.here), 1);
    EQ(udx_socket_is_closing(p.here), 1);
    EQ(udx_socket_busy(p.here, 0), UDX_ESOCKETCLOSED);
    EQ(udx_socket_ttl(p.here), UDX_ESOCKETCLOSED);
    free_pair(p);
}

static void queue_limits_apply(void) {
    pair_t p = new_pair_with((udx_options_t){.datagram_queue_limit = UDX_NONE,
                                             .message_queue_limit = UDX_NONE,
                                             .event_queue_limit = 1,
                                             .lingering_limit = UDX_NONE});
    struct sockaddr_storage to = addr_of(p.there);
    OK(udx_socket_try_send_to(p.here, "x", 1, ADDR(to), 0));
    OK(udx_stream_try_send_message(p.a, "x", 1));
    say(p.a, "after them");
    hear(p.b, "after them");
    OK(udx_stream_destroy(p.b));

    udx_socket_stats_t stats = {.size = sizeof stats};
    udx_stats_t total = {.size = sizeof total};
    OK(udx_socket_stats(p.there, &stats));
    EQ(stats.dropped_datagrams, 1);
    CHECK(stats_of(p.b).dropped_packets == 1 && stats_of(p.b).dropped_events > 0);
    EQ(udx_stream_closed(p.a, TIMEOUT), UDX_ERESET);
    OK(udx_stats(p.udx, &total));
    CHECK(total.lingering_streams < 2);
    free_pair(p);
}

int main(void) {
    datagrams_arrive_with_their_source();
    a_ttl_is_for_the_socket_or_for_one_datagram();
    a_socket_lists_its_streams_and_closes_after_them();
    queue_limits_apply();

    pair_t p = new_unconnected_pair(DEFAULTS);
    options_read_back(p.here);
    multicast_reaches_a_member_on_loopback(p.udx);
    ipv6_has_its_own_groups_and_flag(p.udx, p.here);
    an_address_is_shared_only_by_consent(p.udx);
    free_pair(p);
    return 0;
}
