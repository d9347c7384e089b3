//! Waiting for a condition that another task makes true.

use tokio::sync::Notify;

/// Calls `check` now and after each `notify_waiters`, until it has a result. Cancel-safe.
pub async fn until<T>(changed: &Notify, mut check: impl FnMut() -> Option<T>) -> T {
    loop {
        // Made before the check, so that a change between the two is not missed.
        let notified = changed.notified();
        if let Some(result) = check() {
            return result;
        }
        notified.await;
    }
}
