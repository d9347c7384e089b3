//! A stream between a public host and one behind a NAT, whose address changes under it.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use udx::Stream;

use crate::namespace::{self, Namespace};
use crate::nat::{self, Change, Laptop, Mapping, PUBLIC};
use crate::support::{Host, KIB, assert_same, data, follow, swap};

/// The second `Route` goes back to a path that the stream has left.
const CHANGES: [Change; 4] = [Change::Rebinding, Change::Interface, Change::Route, Change::Route];

/// A laptop, its host and the public one. Both are bound to every address.
fn hosts(internet: &Namespace) -> (Laptop, Host, Host) {
    nat::make_internet(internet);
    let laptop = Laptop::new(internet, 1, Mapping::Steady);
    let mover = laptop.namespace.inside(|| Host::on("[::]:0"));
    (laptop, mover, Host::on("0.0.0.0:4977"))
}

async fn dial(mover: &Host, public: &Host) -> (Stream, Stream) {
    let listener = public.socket.listen().unwrap();
    let dialled = mover.socket.dial(format!("{PUBLIC}:4977").parse().unwrap()).await.unwrap();
    (dialled, listener.accept().await.unwrap().0)
}

/// Sends data one way, and calls `change` when a part of it has arrived.
async fn transfer_across(from: &mut Stream, to: &mut Stream, change: impl FnOnce()) {
    let (sent, mut got) = (data(1, 512 * KIB), vec![0; 512 * KIB]);
    let read = async {
        to.read_exact(&mut got[..64 * KIB]).await?;
        change();
        to.read_exact(&mut got[64 * KIB..]).await
    };
    tokio::try_join!(from.write_all(&sent), read).unwrap();
    assert_same(&got, &sent);
    from.acked().await.unwrap();
}

fn a_dialled_stream_survives_each_change(is_mover_sending: bool) {
    namespace::run(async |internet| {
        let (mut laptop, mover, public) = hosts(internet);
        let (mut dialled, mut accepted) = dial(&mover, &public).await;
        for change in CHANGES {
            let (from, to) = match is_mover_sending {
                true => (&mut dialled, &mut accepted),
                false => (&mut accepted, &mut dialled),
            };
            transfer_across(from, to, || laptop.undergo(change)).await;
            assert_eq!(accepted.remote_addr(), Some(laptop.outer_addr()), "after {change:?}");
        }
        swap(&mut dialled, &mut accepted, 64 * KIB).await;
    });
}

#[test]
#[ignore = "needs root"]
fn a_sender_that_moves_is_followed() {
    a_dialled_stream_survives_each_change(true);
}

#[test]
#[ignore = "needs root"]
fn a_receiver_that_moves_is_followed() {
    a_dialled_stream_survives_each_change(false);
}

#[test]
#[ignore = "needs root"]
fn a_plain_stream_lets_go_of_its_source_address_when_the_default_route_moves() {
    namespace::run(async |internet| {
        let (mut laptop, mover, public) = hosts(internet);
        let mut near = mover.stream(1, format!("{PUBLIC}:4977").parse().unwrap());
        let mut far = public.udx.stream(1).unwrap();
        follow(&far, 1);
        transfer_across(&mut near, &mut far, || laptop.undergo(Change::Route)).await;
        assert_eq!(far.remote_addr(), Some(laptop.outer_addr()));
        swap(&mut near, &mut far, 64 * KIB).await;
    });
}
