//! What stands in for MPI in a build without it: a team of one, which sends nothing.

use crate::error::Result;

/// One process. Its methods are those of the team with MPI, which says what they do.
#[derive(Clone)]
pub struct Team;

impl Team {
    pub fn alone() -> Self {
        Self
    }

    pub fn rank(&self) -> usize {
        0
    }

    pub fn size(&self) -> usize {
        1
    }

    pub fn raw(&self) -> Option<()> {
        None
    }

    pub fn node(&self) -> Self {
        Self
    }

    pub fn sum(&self, _: &mut [f64]) {}

    pub fn sum_whole(&self, own: &[i64], sums: &mut [i64]) {
        sums.copy_from_slice(own);
    }

    pub fn max<const COUNT: usize>(&self, own: [f64; COUNT]) -> [f64; COUNT] {
        own
    }

    pub fn any(&self, flag: bool) -> bool {
        flag
    }

    pub fn on_root<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work()
    }

    pub fn gather<T>(&self, own: T) -> Vec<T> {
        vec![own]
    }

    pub fn agree<T, E>(&self, outcome: Result<T, E>) -> Result<T, E> {
        outcome
    }
}

pub struct Route {
    pub peer: usize,
}

/// None is ever made.
pub enum Request {}

impl Route {
    pub fn new(_: &Team, peer: usize, _tag: usize) -> Self {
        Self { peer }
    }

    /// # Safety
    /// Always safe. The signature is that of the route with MPI.
    pub unsafe fn send(&self, _: &[f64], _synchronous: bool) -> Option<Request> {
        None
    }

    /// # Safety
    /// As for `send`.
    pub unsafe fn receive(&self, _: &mut [f64]) -> Option<Request> {
        None
    }
}

impl Request {
    pub fn has_ended(&mut self) -> bool {
        match *self {}
    }

    pub fn received(&mut self) -> Option<usize> {
        match *self {}
    }

    pub fn wait(self) {
        match self {}
    }
}
