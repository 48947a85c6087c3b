//! The futures of a [`CookieService`](crate::CookieService).

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::TryFuture;
use http::{Request, Response};
use parking_lot::Mutex;
use pin_project_lite::pin_project;
use shortbread_core::bridge::layer::{self as bridge, JarKind, PendingWrite, StoreFuture};
use shortbread_core::{AnyJar, Jar, Report};
use tower_service::Service;

use crate::BoxError;
use crate::exchange::{Exchange, LayerConfig};

const POLLED_AFTER_READY: &str = "future polled after it was ready";

pin_project! {
    /// The future of a service with an in-memory jar. If a response changes the jar's file, it
    /// waits for the write.
    pub struct ResponseFuture<F: TryFuture> {
        #[pin]
        inner: F,
        exchange: Option<(Exchange, Jar)>,
        writing: Option<Box<Writing<F::Ok>>>,
    }
}

/// A response that is held back until its cookies are in the jar's file.
struct Writing<R> {
    write: PendingWrite,
    /// Never locked. It keeps the future `Sync` when the response's body is only `Send`.
    response: Mutex<R>,
}

impl<R> Writing<R> {
    fn boxed(write: PendingWrite, response: R) -> Box<Writing<R>> {
        Box::new(Writing { write, response: Mutex::new(response) })
    }

    fn poll(writing: &mut Option<Box<Writing<R>>>, cx: &mut Context<'_>) -> Poll<R> {
        let Writing { write, .. } = writing.as_deref_mut().expect(POLLED_AFTER_READY);
        ready!(Pin::new(write).poll(cx));
        Poll::Ready(writing.take().expect(POLLED_AFTER_READY).response.into_inner())
    }
}

impl<F: TryFuture> ResponseFuture<F> {
    pub(crate) fn new(inner: F, exchange: Option<(Exchange, Jar)>) -> ResponseFuture<F> {
        ResponseFuture { inner, exchange, writing: None }
    }
}

impl<F, B, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<Response<B>, E>>,
{
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        if this.writing.is_none() {
            let mut response = ready!(this.inner.poll(cx))?;
            let Some((exchange, jar)) = this.exchange.take() else {
                return Poll::Ready(Ok(response));
            };
            let Some(write) = exchange.receive(&jar, &mut response) else {
                return Poll::Ready(Ok(response));
            };
            *this.writing = Some(Writing::boxed(write, response));
        }
        Writing::poll(this.writing, cx).map(Ok)
    }
}

impl<F: TryFuture> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of a service whose jar may be stored. It waits for the store before the request,
    /// and again before it returns a response that changes cookies.
    pub struct StoredResponseFuture<S: Service<Request<B>>, B> {
        #[pin]
        state: State<S, B>,
        exchange: Option<(Exchange, AnyJar)>,
    }
}

pin_project! {
    #[project = StateProj]
    enum State<S: Service<Request<B>>, B> {
        Loading { replica: StoreFuture<Jar>, service: S, request: Option<Request<B>> },
        Calling { #[pin] inner: S::Future },
        Storing { report: StoreFuture<Report>, response: Option<S::Response> },
        Writing { writing: Option<Box<Writing<S::Response>>> },
    }
}

impl<S: Service<Request<B>> + Clone, B> StoredResponseFuture<S, B> {
    pub(crate) fn new(
        service: &mut S,
        layer_jar: &AnyJar,
        config: &LayerConfig,
        mut request: Request<B>,
    ) -> Self {
        let Some(mut exchange) = Exchange::start(&mut request, config) else {
            return Self { state: State::Calling { inner: service.call(request) }, exchange: None };
        };
        let jar = exchange.jar().unwrap_or(layer_jar).clone();
        let loading = match bridge::kind(&jar) {
            JarKind::Stored(stored) => exchange.load(stored),
            JarKind::Memory(jar) => {
                exchange.attach_cookies(jar, &mut request);
                None
            }
        };
        let state = match loading {
            None => State::Calling { inner: service.call(request) },
            Some(replica) => {
                // Take the instance that `poll_ready` was called on, and leave a clone behind.
                let service = std::mem::replace(service, service.clone());
                State::Loading { replica, service, request: Some(request) }
            }
        };
        Self { state, exchange: Some((exchange, jar)) }
    }
}

impl<S, B, ResBody> Future for StoredResponseFuture<S, B>
where
    S: Service<Request<B>, Response = Response<ResBody>>,
    S::Error: Into<BoxError>,
{
    type Output = Result<Response<ResBody>, BoxError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let (report, mut response) = loop {
            let next = match this.state.as_mut().project() {
                StateProj::Loading { replica, service, request } => {
                    let replica = ready!(replica.as_mut().poll(cx))?;
                    let mut request = request.take().expect(POLLED_AFTER_READY);
                    let (exchange, _) = this.exchange.as_mut().expect(POLLED_AFTER_READY);
                    exchange.attach_cookies(&replica, &mut request);
                    State::Calling { inner: service.call(request) }
                }
                StateProj::Calling { inner } => {
                    let mut response = ready!(inner.poll(cx)).map_err(Into::into)?;
                    let Some((exchange, jar)) = this.exchange.take() else {
                        return Poll::Ready(Ok(response));
                    };
                    let storing = match bridge::kind(&jar) {
                        JarKind::Stored(stored) => exchange.store(stored, &response),
                        JarKind::Memory(jar) => {
                            let Some(write) = exchange.receive(jar, &mut response) else {
                                return Poll::Ready(Ok(response));
                            };
                            let writing = Some(Writing::boxed(write, response));
                            this.state.set(State::Writing { writing });
                            continue;
                        }
                    };
                    *this.exchange = Some((exchange, jar));
                    let Some(report) = storing else { break (None, response) };
                    State::Storing { report, response: Some(response) }
                }
                StateProj::Storing { report, response } => {
                    let stored = ready!(report.as_mut().poll(cx));
                    let mut response = response.take().expect(POLLED_AFTER_READY);
                    let (exchange, _) = this.exchange.as_ref().expect(POLLED_AFTER_READY);
                    let report = stored.map(Some).or_else(|error| {
                        exchange.handle_store_error(error, &mut response).map(|()| None)
                    })?;
                    break (report, response);
                }
                StateProj::Writing { writing } => return Writing::poll(writing, cx).map(Ok),
            };
            this.state.set(next);
        };
        let (exchange, _) = this.exchange.take().expect(POLLED_AFTER_READY);
        exchange.log_response(report, &mut response);
        Poll::Ready(Ok(response))
    }
}

impl<S: Service<Request<B>>, B> fmt::Debug for StoredResponseFuture<S, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoredResponseFuture").finish_non_exhaustive()
    }
}
