import { useSubscription } from '@apollo/client/react';
import { useReducer } from 'react';
import { applyChange, EMPTY, TODOS } from './view';

export function TodoList() {
  const [view, apply] = useReducer(applyChange, EMPTY);
  const { error } = useSubscription(TODOS, {
    // React renders once for many events, so an effect on `data` would skip some. This sees each.
    onData: ({ data: { data } }) => data && apply(data.onChangeTodos),
    // A second component that shared this subscription would miss its snapshot.
    context: { queryDeduplication: false },
  });

  return (
    <>
      {error ? (
        <p role="alert">{error.message}</p>
      ) : (
        <p role="status">{view.ready ? 'Live' : 'Loading…'}</p>
      )}
      <ul>
        {view.todos.map((todo) => (
          <li key={todo.id}>{todo.done ? <s>{todo.title}</s> : todo.title}</li>
        ))}
      </ul>
    </>
  );
}
