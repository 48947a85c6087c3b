//! A `redis-server` of the test's own, on a free loopback port.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use redis::{Cmd, FromRedisValue, RedisResult, cmd};
use tempfile::TempDir;

use crate::tls::Identity;

pub fn is_installed() -> bool {
    Command::new("redis-server").arg("--version").output().is_ok_and(|ran| ran.status.success())
}

pub struct RedisServer {
    pub port: u16,
    /// Zero unless it was started [with TLS](Self::with_tls).
    pub tls_port: u16,
    child: Child,
    arguments: Vec<String>,
    folder: TempDir,
}

impl RedisServer {
    /// `options` is a list of words for the command line.
    pub fn start(options: &str) -> RedisServer {
        RedisServer::launch(TempDir::new().unwrap(), options, false)
    }

    pub fn with_tls(identity: &Identity, options: &str) -> RedisServer {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("cert.pem"), identity.certificate_pem()).unwrap();
        fs::write(folder.path().join("key.pem"), identity.key_pem()).unwrap();
        let tls = "--tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no";
        RedisServer::launch(folder, &format!("{tls} {options}"), true)
    }

    /// Three primaries that share the slots.
    pub fn cluster() -> [RedisServer; 3] {
        RedisServer::form([(); 3].map(|()| RedisServer::start("--cluster-enabled yes")))
    }

    /// The same, with nodes that name each other's TLS ports to a client that uses TLS.
    pub fn cluster_with_tls(identity: &Identity) -> [RedisServer; 3] {
        let options = "--cluster-enabled yes --tls-cluster yes --tls-ca-cert-file cert.pem";
        RedisServer::form([(); 3].map(|()| RedisServer::with_tls(identity, options)))
    }

    fn form(nodes: [RedisServer; 3]) -> [RedisServer; 3] {
        for (index, (node, slots)) in
            nodes.iter().zip([[0, 5460], [5461, 10922], [10923, 16383]]).enumerate()
        {
            node.run::<()>(cmd("CLUSTER").arg("ADDSLOTSRANGE").arg(&slots));
            node.run::<()>(cmd("CLUSTER").arg("SET-CONFIG-EPOCH").arg(index + 1));
        }
        for (node, next) in nodes.iter().zip(nodes.iter().cycle().skip(1)) {
            node.meet(next);
        }
        let healthy = |node: &RedisServer| {
            node.run::<String>(cmd("CLUSTER").arg("INFO")).contains("cluster_state:ok")
        };
        wait_until("the cluster forms", || nodes.iter().all(healthy));
        nodes
    }

    /// A node with no slot, which every node of `cluster` knows.
    pub fn join(cluster: &[RedisServer]) -> RedisServer {
        let newcomer = RedisServer::start("--cluster-enabled yes");
        cluster.iter().for_each(|node| newcomer.meet(node));
        let knows = |node: &RedisServer, other: &RedisServer| {
            node.run::<String>(cmd("CLUSTER").arg("NODES")).contains(&other.id())
        };
        wait_until("the node has joined", || {
            cluster.iter().all(|node| knows(node, &newcomer) && knows(&newcomer, node))
                && newcomer.run::<String>(cmd("CLUSTER").arg("INFO")).contains("cluster_state:ok")
        });
        newcomer
    }

    pub fn sentinel() -> RedisServer {
        RedisServer::start("--sentinel")
    }

    pub fn id(&self) -> String {
        self.run(cmd("CLUSTER").arg("MYID"))
    }

    pub fn connect(&self) -> redis::Connection {
        redis::Client::open(self.address()).unwrap().get_connection().unwrap()
    }

    pub fn meet(&self, other: &RedisServer) {
        let (_, bus): (String, u16) = other.run(cmd("CONFIG").arg("GET").arg("cluster-port"));
        self.run::<()>(cmd("CLUSTER").arg("MEET").arg("127.0.0.1").arg(other.port).arg(bus));
    }

    pub fn address(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn run<T: FromRedisValue>(&self, command: &Cmd) -> T {
        self.try_run(command).unwrap()
    }

    /// SIGKILL.
    pub fn stop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    /// On the same port, with whatever it had saved.
    pub fn restart(&mut self) {
        self.stop();
        self.child = spawn(&self.folder, &self.arguments);
        assert!(self.becomes_ready(), "redis-server did not restart");
    }

    /// `STOP` or `CONT`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn try_run<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        command.query(&mut redis::Client::open(self.address())?.get_connection()?)
    }

    /// The highest configuration epoch that this node has heard of.
    fn epoch(&self) -> u64 {
        let info: String = self.run(cmd("CLUSTER").arg("INFO"));
        info.lines()
            .find_map(|line| line.strip_prefix("cluster_current_epoch:")?.parse().ok())
            .unwrap()
    }

    fn launch(mut folder: TempDir, options: &str, tls: bool) -> RedisServer {
        // Another process may take a port between our look and the server's bind.
        for _ in 0..5 {
            let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
            let [port, bus, tls_port] =
                listeners.map(|listener| listener.local_addr().unwrap().port());
            let tls_port = if tls { tls_port } else { 0 };
            let ports = format!("--port {port} --cluster-port {bus} --tls-port {tls_port}");
            let words = format!(
                "--bind 127.0.0.1 --logfile log --repl-diskless-sync-delay 0 {ports} {options}"
            );
            let arguments: Vec<_> = words.split_whitespace().map(String::from).collect();
            let child = spawn(&folder, &arguments);
            let mut server = RedisServer { port, tls_port, child, arguments, folder };
            if server.becomes_ready() {
                return server;
            }
            folder = std::mem::replace(&mut server.folder, TempDir::new().unwrap());
        }
        panic!("redis-server did not start: {:?}", fs::read_to_string(folder.path().join("log")));
    }

    fn becomes_ready(&mut self) -> bool {
        let log = self.folder.path().join("log");
        let mut exited = false;
        wait_until("redis-server starts", || {
            exited = self.child.try_wait().unwrap().is_some();
            let log = fs::read_to_string(&log).unwrap_or_default();
            let ready = log.contains("Ready to accept") || log.contains("Sentinel ID");
            exited || (ready && TcpStream::connect(("127.0.0.1", self.port)).is_ok())
        });
        !exited
    }
}

impl Drop for RedisServer {
    fn drop(&mut self) {
        self.stop();
    }
}

/// A cluster slot on its way from one node to another.
pub struct SlotMove<'a> {
    slot: u16,
    from: &'a RedisServer,
    to: &'a RedisServer,
}

impl<'a> SlotMove<'a> {
    pub fn begin(slot: u16, from: &'a RedisServer, to: &'a RedisServer) -> SlotMove<'a> {
        let moving = SlotMove { slot, from, to };
        moving.set_slot(to, "IMPORTING", from);
        moving.set_slot(from, "MIGRATING", to);
        moving
    }

    pub fn move_keys(&self, keys: &[String]) {
        let destination = ("127.0.0.1", self.to.port, "", 0, 60_000);
        self.from.run::<()>(cmd("MIGRATE").arg(destination).arg("KEYS").arg(keys));
    }

    /// Moves the rest of the keys, and hands the slot over.
    pub fn finish(self) {
        wait_until("the slot is empty", || {
            let keys: Vec<String> =
                self.from.run(cmd("CLUSTER").arg("GETKEYSINSLOT").arg(self.slot).arg(100));
            if !keys.is_empty() {
                self.move_keys(&keys);
            }
            keys.len() < 100
        });
        // Or the new owner's claim could rank below a late one of the old owner's, and each would
        // then point to the other for good.
        wait_until("the new owner knows the old one's epoch", || {
            self.to.epoch() >= self.from.epoch()
        });
        self.set_slot(self.to, "NODE", self.to);
        self.set_slot(self.from, "NODE", self.to);
    }

    fn set_slot(&self, node: &RedisServer, state: &str, other: &RedisServer) {
        node.run::<()>(cmd("CLUSTER").arg("SETSLOT").arg(self.slot).arg(state).arg(other.id()));
    }
}

fn spawn(folder: &TempDir, arguments: &[String]) -> Child {
    let _ = fs::remove_file(folder.path().join("log"));
    let mut command = Command::new("redis-server");
    // A Sentinel needs a file to keep its state in.
    fs::write(folder.path().join("redis.conf"), "save \"\"\n").unwrap();
    command
        .current_dir(folder)
        .arg("redis.conf")
        .args(arguments)
        .stdout(Stdio::null())
        .spawn()
        .unwrap()
}

/// Polls another process, whose clock cannot be injected.
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}
