"""The emergency-order model in plain SimPy, in money, as a check on the compiled one."""

import itertools
from collections import Counter

import simpy


def random_customers(rng, per_day, hourly, max_notes, chance, note, days):
    """(hour, amount) of Poisson customers with binomial notes, from a `random.Random`."""
    for hour in range(24 * days):
        rate = per_day[hour // 24 % len(per_day)] * hourly[hour % 24] / sum(hourly)
        time = hour
        while rate and (time := time + rng.expovariate(rate)) < hour + 1:
            if notes := sum(rng.random() < chance for _ in range(max_notes)):
                yield time, notes * note


class SimpyAtm:
    """`luck(kind, hour)` gives the uniform number behind each order's delay."""

    def __init__(self, atm, rule, luck):
        self.atm, self.rule, self.luck = atm, rule, luck
        self.env = simpy.Environment()
        self.stock, self.changed = atm.opening, 0.0
        self.on_order, self.totals = Counter(), Counter()

    def run(self, customers, days):
        self.watch()
        self.env.process(self.serve(customers))
        self.env.process(self.review())
        self.env.run(until=24 * days)
        self.change(0)
        return self.totals

    def change(self, amount):
        self.totals["cost"] += self.atm.holding * self.stock * (self.env.now - self.changed) / 24
        self.stock, self.changed = self.stock + amount, self.env.now

    def serve(self, customers):
        for hour, amount in customers:
            yield self.env.timeout(hour - self.env.now)
            self.totals["customers"] += 1
            self.totals["cash"] += amount
            if amount > self.stock:
                self.totals["refused"] += 1
                self.totals["refused cash"] += amount
                self.totals["cost"] += self.atm.shortage * amount
            else:
                self.change(-amount)
                self.watch()

    def review(self):
        for count in itertools.count():
            yield self.env.timeout(self.atm.first_review + count * self.rule.review_hours - self.env.now)
            position = self.stock + self.on_order.total()
            if position <= self.rule.s and position < self.rule.S:
                self.order("regular", self.rule.S - position)

    def watch(self):
        if self.stock <= self.rule.r and self.rule.Q and not self.on_order["emergency"]:
            self.order("emergency", self.rule.Q)

    def order(self, kind, amount):
        supply = getattr(self.atm, kind)
        self.on_order[kind] += amount
        self.totals[kind] += 1
        self.totals["cost"] += supply.fixed + supply.variable * amount
        delay = supply.min_delay + self.luck(kind, self.env.now) * (supply.max_delay - supply.min_delay)
        self.env.process(self.deliver(kind, amount, delay))

    def deliver(self, kind, amount, delay):
        yield self.env.timeout(delay)
        self.on_order[kind] -= amount
        loaded = min(amount, self.atm.capacity - self.stock)
        self.totals["returned"] += amount - loaded
        self.change(loaded)
        self.watch()
