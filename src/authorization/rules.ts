import type { Generated } from '../catalog/generated.js';
import { loadPolicies } from '../catalog/policies.js';
import { hasFalseConstant, type Reach } from '../catalog/reach.js';
import type { Column, Table } from '../catalog/types.js';
import type { Config } from '../config/options.js';
import type { Queryable } from '../postgres/connection.js';
import { analyse, type Analysis } from '../routing/derive.js';
import { keysOf, type Route } from '../routing/route.js';
import { conditionProgram, keysProgram, policyProgram, type Program } from './programs.js';

export interface RoleRules {
  route: Route;
  /** The columns that the policies read. */
  columns: Column[];
  /** Absent when the role sees every row. */
  policy: Program | undefined;
  keys: Program;
}

/** How one table's rows are judged. */
export interface Rules {
  table: Table;
  roles: Map<string, RoleRules>;
  conditions: Program;
  generated: Generated | undefined;
  reach: Reach;
}

const UNROUTED: Route = { kind: 'everyone', why: 'routing is off' };
const EXEMPT: Route = { kind: 'everyone', why: 'the role sees every row' };

/** Postgres prints these with no schema for their `=`. Without it, citext would compare as text. */
const IMPLIED_EQUALITY = /IS DISTINCT FROM|NULLIF\(|\bCASE\b|USING \(/;

export async function loadRules(client: Queryable, table: Table, config: Config): Promise<Rules> {
  const policies = await loadPolicies(client, table, config.allowedRoles);
  const { reach, generated, outdated } = policies;
  const settings = Object.keys(config.settings);
  const discardPlans = hasFalseConstant(reach);

  const roles: Rules['roles'] = new Map();
  for (const policy of policies.roles) {
    const condition = policy.condition === '((true))' ? null : policy.condition;
    const searchPath = IMPLIED_EQUALITY.test(condition ?? '') ? reach.equalitySchemas : [];
    const sealed = policy.sealed || searchPath.length > 0;
    const { route, inert, flat }: Analysis =
      condition !== null && config.routing
        ? await analyse(condition, table, reach, settings)
        : { route: condition === null ? EXEMPT : UNROUTED, inert: false };
    const rules = { ...policy, sealed, searchPath, table, outdated, settings, discardPlans, inert };
    roles.set(policy.role, {
      route,
      columns: table.columns.filter((c) => policy.wholeRow || policy.attnums.includes(c.attnum)),
      policy: condition === null ? undefined : policyProgram(rules, condition, flat),
      keys: keysProgram(rules, keysOf(route)),
    });
  }
  return { table, roles, conditions: conditionProgram(table, outdated), generated, reach };
}
