use super::*;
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
fn a_listener_answers_only_while_its_backlog_has_room() {
    let mut dials = Names::default();
    assert_eq!(dials.on_hello(START, addr(1), LESSER), None);
    assert!(dials.listen(1) && !dials.listen(1));
    assert_eq!(dials.on_hello(START, addr(1), LESSER), Some(HelloReply::Welcome));
    assert_eq!(dials.on_confirm(addr(1), LESSER), Some(Taker::Listener));
    dials.enqueue("stream");
    assert_eq!(dials.on_hello(START, addr(2), GREATER), None);
    assert_eq!(dials.on_confirm(addr(2), GREATER), None);
    assert_eq!(dials.accept(), Some("stream"));
    assert_eq!(dials.on_confirm(addr(2), GREATER), Some(Taker::Listener));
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
    assert_eq!(greater.on_hello(START, addr(1), LESSER), Some(HelloReply::Hello(GREATER)));
    assert_eq!(lesser.on_hello(START, addr(1), GREATER), Some(HelloReply::Welcome));
    assert_eq!(lesser.on_welcome(START, addr(1), LESSER), None);
    assert_eq!(lesser.on_confirm(addr(1), GREATER), Some(Taker::Dial("caller")));
}

#[test]
fn a_dial_that_has_given_way_goes_on_if_the_other_is_abandoned() {
    let mut dials = dialling(LESSER);
    dials.on_hello(START, addr(1), GREATER);
    assert_eq!(dials.on_welcome(START + secs(3), addr(1), LESSER), Some("caller"));
}

#[test]
fn a_cookie_is_good_for_one_address_and_one_pair_of_parties_for_a_while() {
    let (secret, made) = (Secret(5), START + secs(100));
    let cookie = secret.cookie(made, addr(1), LESSER, GREATER);
    let confirm = Greeting { step: Step::Confirm, dialler: LESSER, listener: GREATER, cookie };
    assert!(secret.is_own_cookie(made + secs(7), addr(1), &confirm));
    assert!(!secret.is_own_cookie(made + secs(15), addr(1), &confirm));
    assert!(!secret.is_own_cookie(made, addr(2), &confirm));
    assert!(!secret.is_own_cookie(made, addr(1), &Greeting { listener: LESSER, ..confirm }));
    assert!(!Secret(6).is_own_cookie(made, addr(1), &confirm));
}
