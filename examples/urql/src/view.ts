import { graphql } from './gql';
import type { TodosSubscription } from './gql/graphql';

export const TODOS = graphql(`
  subscription Todos {
    onChangeTodos(snapshot: true) {
      operation
      new {
        id
        title
        done
      }
      old {
        id
      }
    }
  }
`);

type Change = TodosSubscription['onChangeTodos'];
type Todo = NonNullable<Change['new']>;

export interface View {
  todos: Todo[];
  /** False until the snapshot is complete. */
  ready: boolean;
}

export const EMPTY: View = { todos: [], ready: false };

export function applyChange(view: View, change: Change): View {
  switch (change.operation) {
    case 'RESET':
      return EMPTY;
    case 'READY':
      return { ...view, ready: true };
    case 'TRUNCATE':
      return { ...view, todos: [] };
    default: {
      // INSERT has `new`, DELETE has `old`, and UPDATE has both, perhaps with different keys.
      const todos = view.todos.filter((todo) => todo.id !== change.old?.id);
      if (change.new) todos.push(change.new);
      return { ...view, todos: todos.sort((a, b) => a.id - b.id) };
    }
  }
}
