//! Wakes a busy task when something that seldom changes has changed. If the task waited for that in its own loop, it
//! would have to register again at every packet.

use tokio::sync::watch;
use tokio::task::JoinSet;

/// It watches until it is dropped.
pub struct Lookout<Wake> {
    wake: Wake,
    tasks: JoinSet<()>,
}

impl<Wake: Fn() + Clone + Send + 'static> Lookout<Wake> {
    pub fn new(wake: Wake) -> Self {
        Self { wake, tasks: JoinSet::new() }
    }

    /// A change that `watched` has not seen yet counts.
    pub fn watching<T: Send + Sync + 'static>(mut self, watched: &watch::Receiver<T>) -> Self {
        let (mut watched, wake) = (watched.clone(), self.wake.clone());
        self.tasks.spawn(async move {
            while watched.changed().await.is_ok() {
                wake();
            }
        });
        self
    }
}
