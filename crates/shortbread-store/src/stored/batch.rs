//! Gathers the changes that wait for one site, so that one write stores them all.
//!
//! A site that is being changed has a queue and a task of its own, so it waits for no other site,
//! and a caller who gives up takes nobody else's change with it.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use shortbread_core::{Jar, StoreErrorKind};
use tokio::runtime::Handle;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};
use tracing::Span;

use super::backend::Key;
use super::commit::{Changed, Changes, Draft, commit, is_deletion};
use super::engine::Engine;
use super::fault::Fault;
use super::runtimes::{InUse, OwnedTask};

#[derive(Clone, Default)]
pub(super) struct Queues {
    sites: InUse<Key, Queue>,
    writer_ids: RandomState,
}

/// It lasts for as long as a caller waits in it.
struct Queue {
    arrivals: UnboundedSender<Box<dyn Waiting>>,
    _writer: OwnedTask,
}

impl Queues {
    /// Ready once the store has the change.
    pub(super) async fn submit<T: Send + 'static>(
        &self,
        engine: &Arc<Engine>,
        key: &Key,
        change: Arc<impl Fn(&Jar) -> T + Send + Sync + 'static>,
    ) -> Result<Changed<T>, Fault> {
        let queue = self.sites.get_or_insert(key.clone(), || {
            let (arrivals, queue) = mpsc::unbounded_channel();
            let writer_id = self.writer_ids.hash_one(Handle::current().id());
            let writer = write_batches(engine.clone(), key.clone(), writer_id, queue);
            Queue { arrivals, _writer: OwnedTask::spawn(Box::pin(writer)) }
        });
        let ((reply, answer), deadline) = (oneshot::channel(), engine.deadline());
        let caller = Caller { change, changed: None, deadline, span: Span::current(), reply };
        // Both fail only if the writer's task has panicked, or its runtime has shut down.
        queue.arrivals.send(Box::new(caller)).map_err(|_| StoreErrorKind::Unavailable)?;
        let answer = timeout_at(deadline, answer).await.map_err(|_| StoreErrorKind::TimedOut)?;
        answer.map_err(|_| StoreErrorKind::Unavailable)?
    }
}

async fn write_batches(
    engine: Arc<Engine>,
    key: Key,
    writer_id: u64,
    mut queue: UnboundedReceiver<Box<dyn Waiting>>,
) {
    let mut to_try_alone = Vec::new();
    loop {
        let mut batch = match to_try_alone.pop() {
            Some(caller) => Batch { callers: vec![caller], queue: None },
            None => {
                let Some(first) = queue.recv().await else { return };
                Batch { callers: vec![first], queue: Some(&mut queue) }
            }
        };
        batch.gather();
        if batch.callers.is_empty() {
            continue;
        }
        let committed = commit(&engine, &key, writer_id, &mut batch).await;
        let mut callers = batch.callers;
        match committed {
            // A store that is full still takes a change that needs no room, most likely a deletion.
            Err(fault) if fault.kind == StoreErrorKind::Rejected && callers.len() > 1 => {
                callers.reverse();
                callers.sort_by_key(|caller| caller.deletes_cookie());
                to_try_alone = callers;
            }
            Err(fault) => callers.into_iter().for_each(|caller| caller.fail(fault.clone())),
            Ok(site_deleted) => {
                if site_deleted {
                    let (engine, key) = (engine.clone(), key.clone());
                    tokio::spawn(async move { engine.backend.unlist(&key).await });
                }
                callers.into_iter().for_each(|caller| caller.succeed());
            }
        }
    }
}

struct Batch<'a> {
    callers: Vec<Box<dyn Waiting>>,
    /// Where more callers come from, if more may join.
    queue: Option<&'a mut UnboundedReceiver<Box<dyn Waiting>>>,
}

impl Changes for Batch<'_> {
    fn apply(&mut self, draft: &mut Draft) {
        self.callers.iter_mut().for_each(|caller| caller.apply(draft));
    }

    /// The last caller's. Each of the others stops waiting at its own.
    fn deadline(&self) -> Instant {
        self.callers.iter().map(|caller| caller.deadline()).max().unwrap_or_else(Instant::now)
    }

    fn gather(&mut self) {
        if let Some(queue) = &mut self.queue {
            self.callers.extend(std::iter::from_fn(|| queue.try_recv().ok()));
        }
        self.callers.retain(|caller| !caller.has_left());
    }
}

/// A [`Caller`] of any type.
trait Waiting: Send {
    fn apply(&mut self, draft: &mut Draft);
    fn deadline(&self) -> Instant;
    fn has_left(&self) -> bool;
    fn deletes_cookie(&self) -> bool;
    fn succeed(self: Box<Self>);
    fn fail(self: Box<Self>, fault: Fault);
}

struct Caller<F, T> {
    change: Arc<F>,
    /// From the latest attempt.
    changed: Option<Changed<T>>,
    deadline: Instant,
    /// So that what the core logs of the change belongs to the caller's request.
    span: Span,
    reply: oneshot::Sender<Result<Changed<T>, Fault>>,
}

impl<F: Fn(&Jar) -> T + Send + Sync, T: Send> Waiting for Caller<F, T> {
    fn apply(&mut self, draft: &mut Draft) {
        self.changed = Some(self.span.in_scope(|| draft.run(&*self.change)));
    }

    fn deadline(&self) -> Instant {
        self.deadline
    }

    fn has_left(&self) -> bool {
        self.reply.is_closed()
    }

    fn deletes_cookie(&self) -> bool {
        self.changed.iter().flat_map(|(_, events)| events).any(is_deletion)
    }

    fn succeed(self: Box<Self>) {
        if let Some(changed) = self.changed {
            drop(self.reply.send(Ok(changed)));
        }
    }

    fn fail(self: Box<Self>, fault: Fault) {
        drop(self.reply.send(Err(fault)));
    }
}
