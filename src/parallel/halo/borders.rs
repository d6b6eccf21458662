//! The faces between ranks, and the components that cross them. This is pure geometry.

use crate::kernel::Ghost;
use crate::parallel::decomposition::Decomposition;
use crate::problem::Problem;
use crate::problem::grid::Face;

/// One layer of one component, named by what it is to the block that receives it.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    pub component: usize,
    pub ghost: Ghost,
}

#[derive(Clone, Debug)]
pub struct Border {
    /// A face of the block.
    pub face: Face,
    /// The rank beyond it.
    pub peer: usize,
    /// The nodes next to it.
    pub nodes: usize,
    pub outgoing: Vec<Crossing>,
    pub incoming: Vec<Crossing>,
}

pub fn borders(problem: &Problem, decomposition: &Decomposition, rank: usize) -> Vec<Border> {
    let entering = |face: Face| {
        let of_component = |component: usize| {
            let entry = problem.model.inflow_face(component, face.axis);
            let is_beyond = move |ghost: &&Ghost| entry.is_some_and(|own| ghost.face(own) == face);
            let ghosts = Ghost::all(problem.order).iter().filter(is_beyond);
            ghosts.map(move |&ghost| Crossing { component, ghost })
        };
        (0..problem.model.components()).flat_map(of_component).collect()
    };
    let border = |face: Face| {
        Some(Border {
            face,
            peer: decomposition.neighbour(rank, face)?,
            nodes: decomposition.block(rank).layer(face).count(),
            outgoing: entering(face.opposite()),
            incoming: entering(face),
        })
    };
    Face::all(problem.grid.dimension()).filter_map(border).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Case;

    #[test]
    fn an_inner_rank_sends_one_component_through_each_face() {
        let problem =
            Case::from_toml(include_str!("../../../configs/box-3d.toml")).unwrap().problem;
        let decomposition = Decomposition::new(&problem, 27, Some(&[3, 3, 3])).unwrap();
        let sent = |border: &Border| (border.peer, border.nodes * border.outgoing.len());
        let sent: Vec<_> = borders(&problem, &decomposition, 13).iter().map(sent).collect();
        assert_eq!(sent, [(12, 12), (14, 12), (10, 12), (16, 12), (4, 16), (22, 16)]);
    }
}
