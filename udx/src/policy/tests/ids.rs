use super::*;

#[test]
fn an_id_is_free_once_its_stream_lingers() {
    let mut ids = Ids::new(10);
    assert_eq!(ids.open(1, Key(0), "old"), Ok(None));
    assert_eq!(ids.open(1, Key(1), "new"), Err(IdRefusal::InUse));
    ids.start_lingering(1);
    assert_eq!((ids.get(1), ids.open_count(), ids.lingering_count()), (Some(&"old"), 0, 1));
    assert_eq!(ids.open(1, Key(2), "new"), Ok(Some("old")));
    ids.remove(1, Key(0));
    assert_eq!((ids.get(1), ids.open_count(), ids.lingering_count()), (Some(&"new"), 1, 0));
}

#[test]
fn the_stream_that_has_lingered_longest_makes_room() {
    let mut ids = Ids::new(2);
    (0..3).for_each(|id| assert_eq!(ids.open(id, Key(id.into()), id), Ok(None)));
    assert_eq!([1, 2, 0].map(|id| ids.start_lingering(id)), [None, None, Some(1)]);
    assert_eq!(ids.get(1), None);
}

#[test]
fn a_shutdown_returns_the_streams_oldest_first_and_admits_no_more() {
    let mut ids = Ids::new(2);
    for (key, id) in (0..).zip([9, 3, 5]) {
        ids.open(id, Key(key), id).unwrap();
    }
    assert_eq!(ids.shut_down(), [9, 3, 5]);
    assert_eq!(ids.open(1, Key(3), 1), Err(IdRefusal::ShutDown));
}
