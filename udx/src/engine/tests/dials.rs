use std::cmp::Ordering::{Greater, Less};

use super::*;
use crate::engine::socket::cookies::*;
use crate::engine::socket::dials::*;
use crate::wire::{Greeting, Party, Step};

const LESSER: Party = Party { id: 1, seq: 9 };
const GREATER: Party = Party { id: 2, seq: 0 };

type Names = Dials<&'static str, &'static str>;

fn dialling(party: Party) -> Names {
    let mut dials = Names::default();
    dials.start(addr(1), party, "caller");
    dials
}

#[test]
fn a_listener_welcomes_only_while_its_backlog_has_room() {
    let mut dials = Names::default();
    assert_eq!(dials.on_hello(START, addr(1), LESSER, Less), None);
    assert!(dials.listen(1) && !dials.listen(1));
    assert_eq!(dials.on_hello(START, addr(1), LESSER, Less), Some(HelloReply::Welcome));
    assert_eq!(dials.on_confirm(addr(1), LESSER), ConfirmReply::Accept);
    dials.enqueue("stream");
    assert_eq!(dials.on_hello(START, addr(2), GREATER, Less), Some(HelloReply::BacklogFull));
    assert_eq!(dials.on_confirm(addr(2), GREATER), ConfirmReply::Wait);
    assert_eq!(dials.accept(), Some("stream"));
    assert_eq!(dials.on_confirm(addr(2), GREATER), ConfirmReply::Accept);
}

#[test]
fn a_welcome_must_come_from_the_address_dialled_and_repeat_its_numbers() {
    let mut dials = dialling(LESSER);
    assert_eq!(dials.on_welcome(START, addr(2), LESSER), None);
    assert_eq!(dials.on_welcome(START, addr(1), Party { seq: 8, ..LESSER }), None);
    assert_eq!(dials.on_welcome(START, addr(1), LESSER), Some("caller"));
    assert_eq!(dials.on_welcome(START, addr(1), LESSER), None);
}

#[test]
fn of_two_dials_that_cross_the_lesser_gives_way() {
    let (mut lesser, mut greater) = (dialling(LESSER), dialling(GREATER));
    assert_eq!(greater.on_hello(START, addr(1), LESSER, Greater), Some(HelloReply::Hello(GREATER)));
    assert_eq!(lesser.on_hello(START, addr(1), GREATER, Less), Some(HelloReply::Welcome));
    assert_eq!(lesser.on_welcome(START, addr(1), LESSER), None);
    assert_eq!(lesser.on_confirm(addr(1), GREATER), ConfirmReply::Join("caller"));
}

#[test]
fn a_dial_that_has_given_way_goes_on_if_the_other_is_abandoned() {
    let mut dials = dialling(LESSER);
    dials.on_hello(START, addr(1), GREATER, Less);
    assert_eq!(dials.on_welcome(START + secs(3), addr(1), LESSER), Some("caller"));
}

#[test]
fn a_late_hello_of_a_dial_that_was_joined_holds_up_no_other() {
    let mut dials = dialling(LESSER);
    dials.on_hello(START, addr(1), GREATER, Less);
    dials.on_confirm(addr(1), GREATER);
    dials.start(addr(1), LESSER, "second");
    assert_eq!(dials.on_hello(START, addr(1), GREATER, Less), None);
    let next = Party { id: 3, seq: 3 };
    assert_eq!(dials.on_hello(START, addr(1), next, Less), Some(HelloReply::Welcome));
}

#[test]
fn a_dial_is_not_joined_to_one_that_a_listener_welcomed_or_would_take() {
    let mut dials = dialling(LESSER);
    dials.on_hello(START, addr(1), GREATER, Less);
    dials.listen(1);
    assert_eq!(dials.on_confirm(addr(1), GREATER), ConfirmReply::Accept);
    for rank in [Less, Greater] {
        assert_eq!(dials.on_hello(START, addr(1), GREATER, rank), Some(HelloReply::Welcome));
    }
    dials.stop_listening();
    assert_eq!(dials.on_confirm(addr(1), GREATER), ConfirmReply::Reset);
    assert_eq!(dials.on_welcome(START, addr(1), LESSER), Some("caller"));
}

fn confirm(cookies: &mut Cookies, now: Time, listener: Party) -> Greeting {
    let cookie = cookies.make(now, addr(1), LESSER, listener);
    Greeting { step: Step::Confirm, dialler: LESSER, listener, cookie }
}

#[test]
fn a_cookie_is_good_for_one_socket_and_one_pair_of_parties_for_a_while() {
    let (mut cookies, made) = (Cookies::new(Secret(5)), START + secs(100));
    let confirm = confirm(&mut cookies, made, GREATER);
    let other = Greeting { listener: LESSER, ..confirm };
    assert_eq!(cookies.check(made, addr(1), &other), CookieCheck::Bad);
    assert_eq!(Cookies::new(Secret(6)).check(made, addr(1), &confirm), CookieCheck::Bad);
    assert_eq!(cookies.check(made + secs(120), addr(1), &confirm), CookieCheck::Good);
    assert_eq!(cookies.check(made + secs(240), addr(1), &confirm), CookieCheck::Bad);
}

#[test]
fn a_cookie_from_another_address_is_replaced_and_both_are_spent_together() {
    let mut cookies = Cookies::new(Secret(5));
    let first = confirm(&mut cookies, START, GREATER);
    let CookieCheck::Moved(cookie) = cookies.check(START, addr(2), &first) else { panic!() };
    let second = Greeting { cookie, ..first };
    assert_eq!(cookies.check(START, addr(2), &second), CookieCheck::Good);
    cookies.spend(&second);
    assert_eq!(cookies.check(START, addr(1), &first), CookieCheck::Bad);
}

#[test]
fn a_spent_cookie_stays_bad_however_many_follow_it() {
    let mut cookies = Cookies::new(Secret(5));
    let first = confirm(&mut cookies, START, GREATER);
    cookies.spend(&first);
    for id in 0..140_000 {
        let next = confirm(&mut cookies, START, Party { id, seq: 7 });
        assert_eq!(cookies.check(START, addr(1), &next), CookieCheck::Good);
        cookies.spend(&next);
        assert_eq!(cookies.check(START, addr(1), &first), CookieCheck::Bad);
    }
}
