//! Work that no request waits for.

use std::sync::Arc;

use tokio::sync::Mutex;

/// Starts `task` unless one that holds `turn` is still running, so that tasks cannot pile up.
pub(super) fn spawn_alone(turn: &Arc<Mutex<()>>, task: impl Future + Send + 'static) {
    if let Ok(alone) = turn.clone().try_lock_owned() {
        tokio::spawn(async move {
            task.await;
            drop(alone);
        });
    }
}
