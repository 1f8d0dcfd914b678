"""What the symmetry checker found."""

from dataclasses import dataclass

TOLERANCE = 1e-7  # relative to the size of the values compared


@dataclass(frozen=True)
class Finding:
    """One condition for one symmetry, at the sample where it comes nearest to failing.

    Attributes:
        statement: "theorem", "corollary", or "both" for what either needs.
        part: the state, objective or constraint concerned.
        error: by how much the two sides differ there.
        where: the value of each variable there.
    """

    symmetry: str
    statement: str
    condition: str
    holds: bool
    part: str
    error: float
    where: dict[str, float]

    def __str__(self) -> str:
        if self.holds:
            return f"{self.condition}: holds"
        place = ", ".join(f"{name} = {value:.4g}" for name, value in self.where.items())
        return f"{self.condition}: fails for {self.part}, by {self.error:.3g} at {place}"


@dataclass(frozen=True)
class SymmetryReport:
    """True if every symmetry meets the theorem's conditions, or else the corollary's."""

    findings: tuple[Finding, ...]

    def _meets(self, symmetry: str, statement: str) -> bool:
        return all(f.holds for f in self.findings if f.symmetry == symmetry and f.statement in (statement, "both"))

    @property
    def theorem(self) -> bool:
        return all(self._meets(finding.symmetry, "theorem") for finding in self.findings)

    @property
    def corollary(self) -> bool:
        return all(self._meets(finding.symmetry, "corollary") for finding in self.findings)

    @property
    def failures(self) -> tuple[Finding, ...]:
        """The failed conditions of the symmetries that meet neither statement."""
        return tuple(
            f
            for f in self.findings
            if not (f.holds or self._meets(f.symmetry, "theorem") or self._meets(f.symmetry, "corollary"))
        )

    @property
    def holds(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        lines = []
        for symmetry in dict.fromkeys(finding.symmetry for finding in self.findings):
            met = next((s for s in ("theorem", "corollary") if self._meets(symmetry, s)), None)
            lines.append(f"{symmetry}: {f'true, by the {met}' if met else 'FALSE'}")
            lines += [f"  {finding}" for finding in self.findings if finding.symmetry == symmetry]
        return "\n".join(lines) or "no symmetry is declared"
