//! The examples' way to reach a name that has several addresses. `localhost` asks no server.

#[path = "../../examples/common/mod.rs"]
mod common;

use std::cell::RefCell;
use std::future::pending;

use common::connect_to_any;
use udx::Udx;

#[tokio::test]
async fn a_silent_first_address_does_not_keep_the_second_from_answering() {
    let socket = Udx::new().bind("[::]:0").unwrap();
    let reached = connect_to_any(&socket, "localhost:9", async |addr| {
        if addr.is_ipv4() { pending().await } else { Ok(addr.to_string()) }
    });
    assert_eq!(reached.await.unwrap(), "[::1]:9");
}

#[tokio::test]
async fn it_fails_only_after_every_address_that_the_socket_can_reach() {
    for (local, expected) in
        [("[::]:0", &["127.0.0.1:9", "[::1]:9"][..]), ("[::1]:0", &["[::1]:9"])]
    {
        let (socket, tried) = (Udx::new().bind(local).unwrap(), RefCell::new(Vec::new()));
        let reached = connect_to_any::<()>(&socket, "localhost:9", async |addr| {
            tried.borrow_mut().push(addr.to_string());
            Err(format!("{addr} refused").into())
        });
        assert_eq!(reached.await.unwrap_err().to_string(), "[::1]:9 refused");
        assert_eq!(*tried.borrow(), expected);
    }
}
