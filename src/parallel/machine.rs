//! What this node has: its processor, caches, memory and cores. Linux states them in files; elsewhere the caches
//! are guessed and memory is not checked.

use std::path::Path;

use super::Team;
use crate::text;

/// Bytes of cache for one core.
#[derive(Clone, Copy, Debug)]
pub struct Caches {
    /// The second level.
    pub private: usize,
    /// The core's share of the last level.
    pub shared: usize,
}

fn read(path: impl AsRef<Path>) -> Option<String> {
    Some(std::fs::read_to_string(path).ok()?.trim().to_owned())
}

impl Caches {
    pub fn detect() -> Self {
        let share = |index: usize| {
            let folder = format!("/sys/devices/system/cpu/cpu0/cache/index{index}");
            let size: usize = read(format!("{folder}/size"))?.strip_suffix('K')?.parse().ok()?;
            let map = read(format!("{folder}/shared_cpu_map"))?;
            let threads: u32 =
                map.chars().filter_map(|c| c.to_digit(16)).map(u32::count_ones).sum();
            Some((size << 10, threads.max(1) as usize))
        };
        // The second level's sharers are one core's hardware threads.
        let (private, threads) = share(2).unwrap_or((1 << 20, 1));
        let shared = share(3).map_or(0, |(size, sharers)| size * threads / sharers);
        Self { private, shared: shared.max(private) }
    }
}

/// The processor's name, where the system states one.
#[cfg(feature = "cli")]
pub fn processor() -> Option<String> {
    let information = read("/proc/cpuinfo")?;
    let field = |key: &str| {
        let mut fields = information.lines().filter_map(|line| line.split_once(':'));
        fields.find(|field| field.0.trim() == key).map(|field| field.1.trim().to_owned())
    };
    // POWER has another key, and ARM only numbers.
    field("model name").or_else(|| field("cpu")).or_else(|| {
        Some(format!("implementer {}, part {}", field("CPU implementer")?, field("CPU part")?))
    })
}

/// Bytes that this node can still give, within the limits of the job's control groups.
fn available_memory() -> Option<f64> {
    let information = read("/proc/meminfo")?;
    let line = information.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    let mut available = 1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?;
    for line in read("/proc/self/cgroup").unwrap_or_default().lines() {
        let (root, file) = match line.split(':').nth(1) {
            Some("") => ("/sys/fs/cgroup", "memory.max"),
            Some("memory") => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => continue,
        };
        for group in Path::new(line.splitn(3, ':').nth(2)?).ancestors() {
            let limit = read(format!("{root}{}/{file}", group.display()));
            available =
                available.min(limit.and_then(|limit| limit.parse().ok()).unwrap_or(f64::INFINITY));
        }
    }
    Some(available)
}

/// What threads, their heaps and the libraries for I/O may still map, beside what is planned.
const ADDRESS_RESERVE: f64 = (128 << 20) as f64;

/// The bytes that this process may still map under its tightest limit, and the command that sets it.
fn available_addresses() -> Option<(f64, &'static str)> {
    let (limits, status) = (read("/proc/self/limits")?, read("/proc/self/status")?);
    let number = |text: &str, key: &str| -> Option<f64> {
        text.lines()
            .find_map(|line| line.strip_prefix(key))?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let left = |(limit, used, command)| {
        let left = number(&limits, limit)? - 1024.0 * number(&status, used)? - ADDRESS_RESERVE;
        Some((left.max(0.0), command))
    };
    [("Max address space", "VmSize:", "ulimit -v"), ("Max data size", "VmData:", "ulimit -d")]
        .into_iter()
        .filter_map(left)
        .min_by(|a, b| a.0.total_cmp(&b.0))
}

/// Parts of a message about memory that is lacking.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Shortage {
    /// How much is needed where, and how much there is.
    pub need: String,
    /// How to get more.
    pub remedy: String,
}

/// Fails if the ranks of some node need more memory than it has, or one rank more than it may take.
/// Collective.
pub fn check_memory(team: &Team, own_bytes: f64) -> Result<(), Shortage> {
    // Too little to be worth the calls, which a sweep would make for every point.
    if !team.any(own_bytes > 16e6) {
        return Ok(());
    }
    let (mut on_node, mut in_all) = ([own_bytes], [own_bytes]);
    team.node().sum(&mut on_node);
    team.sum(&mut in_all);
    team.agree(match (available_memory(), available_addresses()) {
        (Some(available), _) if on_node[0] > available => Err(Shortage {
            need: format!(
                "{} of memory on one node, which has {} available",
                text::bytes(on_node[0]),
                text::bytes(available)
            ),
            remedy: format!(
                "Use at least {} like it",
                text::count((in_all[0] / available).ceil().max(2.0), "node")
            ),
        }),
        (_, Some((available, command))) if own_bytes > available => Err(Shortage {
            need: format!(
                "{} of memory in one process, where `{command}` leaves {}",
                text::bytes(own_bytes),
                text::bytes(available)
            ),
            remedy: "Use a higher limit, more ranks".into(),
        }),
        _ => Ok(()),
    })
}

/// Whether some node has more ranks than cores that they may run on.
#[cfg(feature = "cli")]
pub fn is_oversubscribed(team: &Team) -> bool {
    let node = team.node();
    let mut cores: Vec<String> = node.gather(allowed_cores()).concat();
    cores.sort();
    cores.dedup();
    let fallback = || std::thread::available_parallelism().map_or(1, usize::from);
    team.any(node.size() > if cores.is_empty() { fallback() } else { cores.len() })
}

/// The cores that this process may run on, each named by its hardware threads.
#[cfg(feature = "cli")]
fn allowed_cores() -> Vec<String> {
    let status = read("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed:")).unwrap_or("");
    let digits = mask.chars().rev().filter_map(|c| c.to_digit(16));
    let bits = digits.flat_map(|digit| (0..4).map(move |bit| digit >> bit & 1 == 1));
    let core =
        |cpu| read(format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list"));
    bits.enumerate().filter(|bit| bit.1).filter_map(|(cpu, _)| core(cpu)).collect()
}
