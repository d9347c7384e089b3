use super::*;

#[test]
fn an_id_is_free_once_its_stream_lingers() {
    let mut ids = Ids::new(10);
    assert_eq!(ids.open(1, "old"), None);
    ids.close(1, Some("left"));
    assert_eq!((ids.get(1), ids.open_count(), ids.lingering_count()), (None, 0, 1));
    assert_eq!(ids.open(1, "new"), Some("left"));
    assert_eq!(ids.forget(1), None);
    assert_eq!((ids.get(1), ids.open_count(), ids.lingering_count()), (Some(&"new"), 1, 0));
}

#[test]
fn the_stream_that_has_lingered_longest_makes_room() {
    let mut ids = Ids::new(2);
    (0..3).for_each(|id| assert_eq!(ids.open(id, id), None));
    assert_eq!([1, 2, 0].map(|id| ids.close(id, Some(id))), [None, None, Some((1, 1))]);
    assert!(!ids.contains(1));
}

#[test]
fn an_id_that_lingers_again_is_as_old_as_its_last_close() {
    let mut ids = Ids::new(3);
    let evicted = [1, 2, 3, 1, 4].map(|id| {
        ids.open(id, ());
        ids.close(id, Some(()))
    });
    assert_eq!(evicted, [None, None, None, None, Some((2, ()))]);
}
